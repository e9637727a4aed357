// The journal on the disk: a line that names the format, and then the state stream in chunks.
//
// A chunk is its length, the complement of that, the CRC-32 of its contents, and the contents. So a
// chunk that a crash has cut short can be told from damage, which could hide a withdrawal.
#pragma once

#include "io/file.hpp"

namespace fourmap::control::saved {

inline constexpr std::size_t longest_journal = std::size_t{2} << 30;

/// The contents of the whole chunks. They point into `file`.
Result<std::vector<net::ByteView>> read_chunks(net::ByteView file);

/// It blocks, and belongs to one thread at a time.
class JournalFile {
 public:
  explicit JournalFile(Path path) : path_(std::move(path)) {}

  /// The first call begins a file beside `path`. With nothing to add, it renews the file's time.
  Result<> append(net::ByteView contents);
  /// Puts that file in the place of `path`. Later chunks follow it there.
  Result<> publish();
  /// Deletes both.
  static void remove(const Path& path);

 private:
  Result<> write(net::ByteView bytes);

  Path path_;
  io::Fd file_;
};

}  // namespace fourmap::control::saved
