#include "control/saved/journal_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <zlib.h>

#include <algorithm>

#include "io/format_line.hpp"
#include "net/try.hpp"

namespace fourmap::control::saved {
namespace {

constexpr io::FormatLine journal_format{"fourmap paths", 1};

std::uint32_t checksum(net::ByteView bytes) { return crc32_z(0, bytes.data(), bytes.size()); }

Path staged(const Path& path) { return path.native() + ".new"; }

}  // namespace

Result<std::vector<net::ByteView>> read_chunks(net::ByteView file) {
  std::vector<net::ByteView> chunks;
  for (net::ByteReader in(TRY(journal_format.skip(file))); !in.empty();) {
    const net::ByteView rest = in.rest();
    const std::uint32_t length = in.u32();
    const std::uint32_t complement = in.u32();
    const std::uint32_t crc = in.u32();
    // After a power cut, a file may end in zeros.
    if (!in.ok() || std::ranges::none_of(rest, std::identity{})) break;
    const net::ByteView contents = in.take(length);
    if (length != ~complement || (in.ok() && checksum(contents) != crc)) {
      return fail("it is damaged at octet {}", file.size() - rest.size());
    }
    if (in.ok()) chunks.push_back(contents);
  }
  return chunks;
}

Result<> JournalFile::write(net::ByteView bytes) {
  while (!bytes.empty()) {
    const ssize_t done = ::write(file_.get(), bytes.data(), bytes.size());
    if (done < 0 && errno != EINTR) return io::fail_errno("write", path_);
    if (done > 0) bytes = bytes.subspan(static_cast<std::size_t>(done));
  }
  return {};
}

Result<> JournalFile::append(net::ByteView contents) {
  if (!file_) {
    // A daemon that we took over from may still have one of that name open.
    unlink(staged(path_).c_str());
    file_ = io::Fd(open(staged(path_).c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
    if (!file_) return io::fail_errno("write", staged(path_));
    TRY(write(journal_format.bytes()));
  }
  if (contents.empty()) {
    if (futimens(file_.get(), nullptr) != 0) return io::fail_errno("set the time of", path_);
    return {};
  }
  const auto length = static_cast<std::uint32_t>(contents.size());
  net::Bytes header;
  net::ByteWriter(header).u32(length).u32(~length).u32(checksum(contents));
  TRY(write(header));
  return write(contents);
}

Result<> JournalFile::publish() {
  if (fsync(file_.get()) != 0) return io::fail_errno("write", path_);
  if (rename(staged(path_).c_str(), path_.c_str()) != 0) return io::fail_errno("replace", path_);
  return {};
}

void JournalFile::remove(const Path& path) {
  unlink(path.c_str());
  unlink(staged(path).c_str());
}

}  // namespace fourmap::control::saved
