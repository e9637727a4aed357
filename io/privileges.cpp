#include "io/privileges.hpp"

#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>

#include "io/fd.hpp"
#include "net/text.hpp"

namespace fourmap::io {

Result<Account> find_account(const std::string& name) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwnam_r(name.c_str(), &entry, strings.data(), strings.size(), &found);
  if (found == nullptr) return fail("there is no user \"{}\"", net::printable(name));
  return Account{entry.pw_uid, entry.pw_gid};
}

Result<> become(const std::string& user) {
  const auto account = find_account(user);
  if (!account) return std::unexpected(account.error());
  if (account->user == geteuid()) return {};
  if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) != 0 || initgroups(user.c_str(), account->group) != 0 ||
      setresgid(account->group, account->group, account->group) != 0 ||
      setresuid(account->user, account->user, account->user) != 0) {
    return fail("cannot become the user {}: {}", net::printable(user), error_text());
  }
  prctl(PR_SET_KEEPCAPS, 0, 0, 0, 0);
  return {};
}

bool keep_only(Capabilities kept, Capabilities effective) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> words{};
  if (syscall(SYS_capget, &header, words.data()) != 0) return false;
  for (auto& word : words) {
    word.permitted &= static_cast<std::uint32_t>(kept);
    word.effective = word.permitted & static_cast<std::uint32_t>(effective);
    word.inheritable = 0;
    kept >>= 32;
    effective >>= 32;
  }
  // Without this, a program that root runs would get all of them back.
  return syscall(SYS_capset, &header, words.data()) == 0 &&
         prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
}

}  // namespace fourmap::io
