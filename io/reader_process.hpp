// Lets a process that has given up root go on reading the few paths that root named to it.
//
// A descriptor opened beforehand would not do: files and whole directories are replaced while a
// server runs. So a small process keeps the capability to read, and opens files on request. It
// reads no contents, and answers for no other paths.
#pragma once

#include <sys/stat.h>

#include <vector>

#include "io/file.hpp"
#include "io/privileges.hpp"

namespace fourmap::io {

/// Forks the reader, which runs as `account` and ends with this process. It serves `paths`, and
/// what is below those that are directories. Call it once, before any thread starts.
Result<> start_reader_process(const std::vector<Path>& paths, const Account& account);

/// As `open` without blocking, and `stat`. What is denied to us is asked of the reader, if there
/// is one. Both set errno, and any thread may call them.
Fd open_to_read(const Path& path);
bool read_status(const char* path, struct stat& status);

/// What the reader does with a request. A link that leads out of its directory gives only a file
/// that all may read, so that a planted one discloses no secret.
Fd open_if_among(const std::vector<Path>& paths, const Path& wanted);

}  // namespace fourmap::io
