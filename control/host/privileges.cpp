#include "control/host/privileges.hpp"

#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "io/fd.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using Capabilities = std::uint64_t;

constexpr Capabilities set_of(std::initializer_list<int> numbers) {
  Capabilities set = 0;
  for (const int number : numbers) set |= Capabilities{1} << number;
  return set;
}

/// For the calling thread. It never gains one. Safe in a signal handler.
bool keep_only(Capabilities kept) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> words{};
  if (syscall(SYS_capget, &header, words.data()) != 0) return false;
  for (auto& word : words) {
    word.effective = word.permitted &= static_cast<std::uint32_t>(kept);
    word.inheritable = 0;
    kept >>= 32;
  }
  // Without this, a program that root runs would get all of them back.
  return syscall(SYS_capset, &header, words.data()) == 0 &&
         prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
}

std::atomic<unsigned> threads_done;

/// Capabilities belong to threads, and DPDK has started some of its own. Each is reached by a
/// signal, which is how the C library does it for `setuid`.
void disarm_other_threads() {
  struct sigaction action{};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int /*signal*/) {
    const int saved = errno;
    keep_only(0);
    errno = saved;
    ++threads_done;
  };
  sigaction(SIGRTMAX, &action, nullptr);
  unsigned told = threads_done;
  std::error_code ignored;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task", ignored)) {
    const pid_t thread = std::stoi(task.path().filename());
    if (thread != gettid() && tgkill(getpid(), thread, SIGRTMAX) == 0) ++told;
  }
  // A thread that ends first, or blocks signals, never answers.
  for (int tries = 0; tries < 500 && threads_done < told; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

Result<> become(const std::string& user) {
  const auto account = TRY(find_account(user));
  if (account.user == geteuid()) return {};
  if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) != 0 || initgroups(user.c_str(), account.group) != 0 ||
      setresgid(account.group, account.group, account.group) != 0 ||
      setresuid(account.user, account.user, account.user) != 0) {
    return fail("cannot become the user {}: {}", net::printable(user), io::error_text());
  }
  prctl(PR_SET_KEEPCAPS, 0, 0, 0, 0);
  return {};
}

}  // namespace

Result<Account> find_account(const std::string& name) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwnam_r(name.c_str(), &entry, strings.data(), strings.size(), &found);
  if (found == nullptr) return fail("there is no user \"{}\"", net::printable(name));
  return Account{entry.pw_uid, entry.pw_gid};
}

Result<> drop_privileges(const std::string& user, bool xdp) {
  if (!user.empty()) {
    TRY(become(user));
  }
  Capabilities kept = set_of({CAP_NET_ADMIN, CAP_NET_BIND_SERVICE});
  if (xdp) kept |= set_of({CAP_BPF});  // Before Linux 6.5, even to write to a map that is open.
  if (geteuid() == 0) {
    kept |= set_of({CAP_SETUID, CAP_SETGID, CAP_KILL, CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_FOWNER});
  }
  disarm_other_threads();
  if (!keep_only(kept)) return fail("cannot drop capabilities: {}", io::error_text());
  return {};
}

}  // namespace fourmap::control::host
