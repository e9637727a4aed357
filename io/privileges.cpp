#include "io/privileges.hpp"

#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>

#include "io/fd.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::io {
namespace {

thread_local Capabilities reserved_by_thread = 0;

}  // namespace

Result<Account> find_account(const std::string& name) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwnam_r(name.c_str(), &entry, strings.data(), strings.size(), &found);
  if (found == nullptr) return fail("there is no user \"{}\"", net::printable(name));
  return Account{entry.pw_uid, entry.pw_gid, name};
}

Account account_of(uid_t user) {
  constexpr gid_t nogroup = 65534;
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(user, &entry, strings.data(), strings.size(), &found);
  if (found == nullptr) return {user, nogroup, std::to_string(user)};
  return {user, entry.pw_gid, entry.pw_name};
}

Result<> become(const Account& account) {
  const auto& [user, group, name] = account;
  if (user == geteuid()) return {};
  if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) != 0 || initgroups(name.c_str(), group) != 0 ||
      setresgid(group, group, group) != 0 || setresuid(user, user, user) != 0) {
    return fail("cannot become the user {}: {}", net::printable(name), error_text());
  }
  prctl(PR_SET_KEEPCAPS, 0, 0, 0, 0);
  return {};
}

Result<> become(const std::string& user) { return become(TRY(find_account(user))); }

bool is_permitted(int capability, int process) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3, .pid = process};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> words{};
  return syscall(SYS_capget, &header, words.data()) == 0 &&
         (words.at(CAP_TO_INDEX(capability)).permitted & CAP_TO_MASK(capability)) != 0;
}

void reserve_capabilities(Capabilities reserved) {
  reserved_by_thread = reserved;
  prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0);
}

Capabilities reserved_capabilities() { return reserved_by_thread; }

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
