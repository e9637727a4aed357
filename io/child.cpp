#include "io/child.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>

namespace fourmap::io {
namespace {

std::set<std::string, std::less<>>& withheld_variables() {
  static std::set<std::string, std::less<>> names;
  return names;
}

std::vector<char*> environment_of_child() {
  std::vector<char*> entries;
  for (char** each = environ; *each != nullptr; ++each) {
    const std::string_view entry(*each);
    if (!withheld_variables().contains(entry.substr(0, entry.find('=')))) entries.push_back(*each);
  }
  entries.push_back(nullptr);
  return entries;
}

}  // namespace

void Child::withhold(const std::set<std::string>& variables) {
  withheld_variables().insert(variables.begin(), variables.end());
}

Result<std::shared_ptr<Child>> Child::start(const std::filesystem::path& program,
                                            std::vector<std::string> arguments, const Fd& socket) {
  arguments.insert(arguments.begin(), program);
  std::vector<char*> words;
  words.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) words.push_back(argument.data());
  words.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, socket.get(), socket_number);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
  // DPDK opens devices and memory without close-on-exec.
  posix_spawn_file_actions_addclosefrom_np(&actions, socket_number + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);

  pid_t pid = 0;
  const int error = posix_spawnp(&pid, words[0], &actions, &attributes, words.data(),
                                 environment_of_child().data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return fail("cannot run {}: {}", program.native(), error_text(error));
  return std::make_shared<Child>(pid);
}

Child::~Child() { waitpid(pid_, nullptr, kill(-pid_, SIGKILL) == 0 ? 0 : WNOHANG); }

std::filesystem::path sibling_program(std::string_view name) {
  std::error_code error;
  const auto beside = std::filesystem::read_symlink("/proc/self/exe", error).parent_path() / name;
  return !error && std::filesystem::exists(beside, error) ? beside : name;
}

}  // namespace fourmap::io
