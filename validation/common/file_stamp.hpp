// Enough of a file's status to notice that it was replaced or rewritten.
#pragma once

#include <sys/stat.h>

#include <string>
#include <tuple>

#include "io/reader_process.hpp"

namespace fourmap::validation {

using FileStamp = std::tuple<ino_t, off_t, time_t, long>;

/// All zero if there is no such file.
inline FileStamp stamp_of(const std::string& path) {
  struct stat status{};
  if (!io::read_status(path.c_str(), status)) return {};
  return {status.st_ino, status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
}

}  // namespace fourmap::validation
