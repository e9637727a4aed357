#include "validation/fetch/rsync.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include <charconv>
#include <csignal>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

constexpr std::string_view entry_mark = "entry ";
constexpr int files_vanished = 24;  // The server changed meanwhile; the manifests will tell.
constexpr int deepest_directory = 30;
constexpr std::size_t longest_line = 400;

std::vector<std::string> command_for(const RsyncUri& uri, const Limits& limits) {
  std::string too_deep = "--exclude=/";
  for (int level = 0; level < deepest_directory; ++level) too_deep += "*/";
  // Links, devices, owners and modes are not asked for, so they are not copied.
  std::vector<std::string> words{"rsync",
                                 "--times",
                                 "--no-motd",
                                 "--chmod=D755,F644",
                                 "--contimeout=15",
                                 fmt::format("--timeout={}", limits.fetch_time.count()),
                                 fmt::format("--max-size={}", limits.object_bytes),
                                 "--itemize-changes",
                                 "--itemize-changes",  // Twice lists unchanged files too.
                                 "--no-human-readable",
                                 fmt::format("--out-format={}%l %i", entry_mark)};
  if (uri.file_name().empty()) {
    // Without --ignore-errors, one unreadable directory would stop all deletions for good.
    words.insert(words.end(), {"--recursive", "--delete", "--delete-excluded", "--ignore-errors",
                               too_deep, "--include=*/", "--include=*.???", "--exclude=*"});
  }
  // For any other name of its directory, even "./", rsync walks down from the root.
  const std::string target = uri.file_name().empty() ? "." : fmt::format("./{}", uri.file_name());
  words.insert(words.end(), {"--", uri.to_string(), target});
  return words;
}

std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

/// In a session of its own, so that it has no terminal to ask for a password at, and so that the
/// processes it forks can be ended with it. It starts in `directory`, whose parents may be closed
/// to it.
Result<pid_t> spawn(std::vector<std::string> words, const Path& directory, const io::Fd& output) {
  std::vector<std::string> environment{"RSYNC_PASSWORD=", "LC_ALL=C"};
  if (const char* proxy = std::getenv("RSYNC_PROXY")) {
    environment.push_back(fmt::format("RSYNC_PROXY={}", proxy));
  }
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addchdir_np(&files, directory.c_str());
  posix_spawn_file_actions_adddup2(&files, output.get(), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output.get(), STDERR_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t no_signals;
  sigemptyset(&no_signals);
  posix_spawnattr_setsigmask(&attributes, &no_signals);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);
  pid_t child = 0;
  const int error = posix_spawnp(&child, "rsync", &files, &attributes, pointers_to(words).data(),
                                 pointers_to(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return fail("cannot run rsync: {}", io::error_text(error));
  return child;
}

/// What rsync has said so far.
struct Log {
  Usage usage;
  std::string first_error;  ///< The first line that is no entry.
  std::string line;

  void add(std::string_view text, const Limits& limits) {
    for (const char c : text) {
      if (c != '\n') {
        if (line.size() < longest_line) line += c;
        continue;
      }
      if (!line.starts_with(entry_mark)) {
        if (first_error.empty()) first_error = line;
      } else if (!line.contains("deleting")) {
        std::size_t size = 0;
        std::from_chars(line.data() + entry_mark.size(), line.data() + line.size(), size);
        usage = {usage.objects + 1, usage.bytes + std::min(size, limits.object_bytes)};
      }
      line.clear();
    }
  }
};

/// Returns when rsync closes its output, or as soon as it passes a limit.
Result<> watch(const io::Fd& output, const Transfer& transfer, Log& log) {
  constexpr int tick_ms = 100;
  std::array<char, 4096> buffer{};
  while (true) {
    TRY(transfer.check_time());
    pollfd waiting{output.get(), POLLIN, 0};
    if (::poll(&waiting, 1, tick_ms) <= 0) continue;
    const ssize_t size = ::read(output.get(), buffer.data(), buffer.size());
    if (size <= 0) return {};
    log.add({buffer.data(), buffer.data() + size}, transfer.limits);
    TRY(log.usage.check(transfer.limits));
  }
}

Result<> check_exit(int status, const Log& log) {
  const bool exited = WIFEXITED(status);
  if (exited && (WEXITSTATUS(status) == 0 || WEXITSTATUS(status) == files_vanished)) return {};
  return fail(
      "{} ({} {})",
      log.first_error.empty() ? "rsync failed" : net::printable(log.first_error, longest_line),
      exited ? "exit code" : "signal", exited ? WEXITSTATUS(status) : WTERMSIG(status));
}

}  // namespace

Result<> update_by_rsync(const RsyncUri& uri, const Path& root, const Transfer& transfer,
                         std::vector<std::string>& warnings) {
  const Path target = root / uri.path();
  TRY(io::make_directories(target.parent_path()));
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return fail("no pipe to rsync: {}", io::error_text());
  const io::Fd output(ends[0]);
  const pid_t child =
      TRY(spawn(command_for(uri, transfer.limits), target.parent_path(), io::Fd(ends[1])));

  Log log;
  const Result<> watched = watch(output, transfer, log);
  if (!watched) ::kill(-child, SIGKILL);
  int status = -1;
  while (::waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  if (const auto size = log.usage.check(transfer.limits); !size) {
    io::discard(root);
    return size;
  }
  const Result<> ended = watched ? check_exit(status, log) : watched;
  if (ended || log.usage.objects == 0) return ended;
  warnings.push_back("fetched in part: " + ended.error());
  return {};
}

}  // namespace fourmap::validation
