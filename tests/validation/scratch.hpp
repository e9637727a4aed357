// A temporary directory, for tests and fuzzers.
#pragma once

#include <cstdlib>

#include "io/file.hpp"

namespace fourmap::validation {

/// A directory that ends with the test.
struct Scratch {
  Scratch() {
    std::string pattern = std::filesystem::temp_directory_path() / "fourmap-XXXXXX";
    if (::mkdtemp(pattern.data()) == nullptr) throw std::runtime_error("no scratch directory");
    path = pattern;
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() { io::discard(path); }

  Path path;
};

}  // namespace fourmap::validation
