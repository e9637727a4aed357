// A program that we start, and talk to over a socket.
#pragma once

#include <filesystem>
#include <memory>
#include <set>
#include <vector>

#include "io/fd.hpp"
#include "net/result.hpp"

namespace fourmap::io {

class Child {
 public:
  /// The child finds `socket` under this number. Of our other descriptors it has standard error.
  static constexpr int socket_number = 3;

  /// Runs `program` without a shell, in a process group of its own.
  static Result<std::shared_ptr<Child>> start(const std::filesystem::path& program,
                                              std::vector<std::string> arguments, const Fd& socket);
  /// No child that starts from now on inherits these variables. One thread calls this and `start`.
  static void withhold(const std::set<std::string>& variables);

  explicit Child(pid_t pid) : pid_(pid) {}
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  /// Kills it, with whatever it has started.
  ~Child();

 private:
  pid_t pid_;
};

/// One of our programs: the one beside this program if there is one, or else by the search path.
std::filesystem::path sibling_program(std::string_view name);

}  // namespace fourmap::io
