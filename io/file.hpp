// Files that are read with a limit, and replaced in one step.
#pragma once

#include <filesystem>
#include <optional>
#include <string_view>

#include "io/fd.hpp"
#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap {

using Path = std::filesystem::path;

inline std::string_view as_text(net::ByteView bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}
inline net::ByteView as_bytes(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

}  // namespace fourmap

namespace fourmap::io {

/// A path as it stands in a message.
std::string shown(const Path& path);
/// "cannot ACTION PATH", and what errno says.
std::unexpected<std::string> fail_errno(std::string_view action, const Path& path);

/// Reads a regular file. A pipe or device in a repository must not make us wait.
Result<net::Bytes> read_file(const Path& path, std::size_t limit);
/// Reads a file that the user named, which may be a pipe.
Result<net::Bytes> read_input(const Path& path, std::size_t limit);
/// The same for text, however it was saved.
Result<std::string> read_text(const Path& path, std::size_t limit);

struct Writing {
  /// Mode 0600 in place of 0644. Either holds whatever the umask is.
  bool secret = false;
  bool flush = false;                    ///< Makes the data survive a power cut.
  std::optional<std::int64_t> modified;  ///< In Unix seconds.
};

Result<> write_file(const Path& path, net::ByteView contents, const Writing& how = {});
/// Readers see the old contents or the new, whenever the writer dies.
Result<> replace_file(const Path& path, net::ByteView contents,
                      const Writing& how = {.flush = true});
/// Puts `staged` in the place of `target` in one step, and deletes what was there.
Result<> replace_directory(const Path& staged, const Path& target);
/// Makes all that was written to the file system of `path` survive a power cut.
Result<> flush_file_system(const Path& path);
Result<> make_directories(const Path& path);
/// Nothing if it cannot be read.
std::vector<Path> list_directory(const Path& path);
/// In Unix seconds; 0 if there is no such file.
std::int64_t modified_time(const Path& path);
/// Deletes a file or tree as far as it can.
void discard(const Path& path);

enum class WhenHeld : std::uint8_t { wait, fail };
/// An exclusive lock on a directory, held until the descriptor closes.
Result<Fd> lock_directory(const Path& path, WhenHeld when_held);

}  // namespace fourmap::io
