#include "io/command.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>

#include "io/fd.hpp"
#include "net/text.hpp"

namespace fourmap::io {

Result<std::string> output_of(std::vector<std::string> words) {
  const std::string name = words.front();
  if (access(("/sbin/" + name).c_str(), X_OK) == 0) words.front() = "/sbin/" + name;
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return fail("cannot run {}: {}", name, error_text());
  const Fd reading(ends[0]);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    posix_spawn_file_actions_adddup2(&actions, ends[1], stream);
  }
  pid_t pid = 0;
  const int error = posix_spawnp(&pid, argv[0], &actions, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  if (error != 0) return fail("cannot run {}: {}", name, error_text(error));

  std::string output;
  std::array<char, 4096> piece{};
  for (ssize_t size = 0; (size = read(reading.get(), piece.data(), piece.size())) > 0;) {
    output.append(piece.data(), size);
  }
  int status = 0;
  if (waitpid(pid, &status, 0) == pid && status == 0) return output;
  return fail("{} failed: {}", name, net::printable(net::trim(output)));
}

}  // namespace fourmap::io
