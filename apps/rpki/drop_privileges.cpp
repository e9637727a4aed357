#include "apps/rpki/drop_privileges.hpp"

#include <fcntl.h>
#include <linux/capability.h>
#include <sys/wait.h>

#include "apps/rpki/cache_ownership.hpp"
#include "io/log.hpp"
#include "io/reader_process.hpp"
#include "net/try.hpp"
#include "validation/objects/tal.hpp"

namespace fourmap::rpki {
namespace {

io::Account default_account() {
  constexpr uid_t nobody = 65534;  // For a system with no list of users.
  for (const char* name : {"fourmap-rpki", "nobody"}) {
    if (const auto account = io::find_account(name); account && account->user != 0) return *account;
  }
  return io::account_of(nobody);
}

/// Tried in a child, since the cache must change hands first, and only if this will work.
bool can_become(const io::Account& account) {
  const pid_t child = ::fork();
  if (child == 0) _exit(io::become(account) ? EXIT_SUCCESS : EXIT_FAILURE);
  int status = 0;
  return child < 0 || TEMP_FAILURE_RETRY(::waitpid(child, &status, 0)) < 0 || status == 0;
}

/// Where the system allows no other user, a command that has always worked must not begin to fail.
io::Account stay_root(std::string_view reason) {
  log::warning("untrusted data is parsed as root, who owns the system's files: {}", reason);
  return io::account_of(0);
}

Result<io::Account> choose_account(const std::string& user,
                                   const std::optional<io::Account>& preferred) {
  if (!user.empty()) return io::find_account(user);
  if (geteuid() != 0) return io::Account{.user = geteuid(), .group = getegid()};
  io::Account account = preferred ? *preferred : default_account();
  if (can_become(account)) return account;
  return stay_root(fmt::format("this process may not become the user {}", account.name));
}

Result<> switch_to(const io::Account& account, io::Capabilities kept = 0) {
  TRY(io::become(account));
  if (!io::keep_only(kept)) return fail("cannot drop capabilities: {}", io::error_text());
  return {};
}

bool can_write_in(const Path& folder) {
  return ::faccessat(AT_FDCWD, folder.c_str(), R_OK | W_OK | X_OK, AT_EACCESS) == 0;
}

}  // namespace

void add_user_option(Command& command, std::string& user) {
  command.option("--user", user, "Become this user; root becomes fourmap-rpki or nobody by default")
      .value_name("NAME");
}

Result<> drop_privileges(const std::string& user) {
  return switch_to(TRY(choose_account(user, std::nullopt)));
}

Result<validation::RelyingParty> open_without_privileges(const std::string& user,
                                                         validation::Options options,
                                                         std::vector<Path> more_inputs) {
  using validation::RelyingParty;
  auto tals = TRY(RelyingParty::read_tals(options));
  if (geteuid() != 0) {
    TRY(drop_privileges(user));
    return RelyingParty::open(std::move(options), std::move(tals));
  }

  const Path folder = options.repository.empty() ? options.cache_folder() : Path();
  const bool writes = !folder.empty() && options.fetches();
  const auto owner = folder.empty() ? std::nullopt : owner_of_cache(folder);
  io::Account account = TRY(choose_account(user, owner));
  io::Fd cache;
  if (writes && account.user != 0) {
    auto handed = hand_over_cache(folder, account);
    if (handed) {
      cache = *std::move(handed);
    } else if (user.empty()) {
      account = stay_root(handed.error());
    }
  }

  std::vector<Path> inputs = std::move(more_inputs);
  inputs.insert(inputs.end(), {options.repository, options.https_ca_file, writes ? "" : folder});
  std::erase(inputs, Path());
  if (!inputs.empty()) TRY(io::start_reader_process(inputs, account));

  const bool root_in_anothers_cache = writes && account.user == 0 && owner;
  if (root_in_anothers_cache)
    log::warning("keeping root's access to files, for {}", io::shown(folder));
  TRY(switch_to(account, root_in_anothers_cache ? io::set_of({CAP_DAC_OVERRIDE, CAP_FOWNER}) : 0));
  // A directory above it is closed to us, as /root is. The descriptor stays open for good.
  if (cache && !can_write_in(std::filesystem::absolute(folder))) {
    options.cache_alias = fmt::format("/proc/self/fd/{}", cache.release());
  }
  return RelyingParty::open(std::move(options), std::move(tals));
}

}  // namespace fourmap::rpki
