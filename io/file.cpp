#include "io/file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>

#include "io/reader_process.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::io {
namespace {

Result<net::Bytes> read_rest(const Fd& file, const Path& path, std::size_t expected,
                             std::size_t limit) {
  net::Bytes contents;
  std::size_t size = 0;
  while (std::max(size, expected) <= limit) {
    if (size == contents.size()) contents.resize(std::clamp(2 * size, expected, limit) + 1);
    const ssize_t got = ::read(file.get(), contents.data() + size, contents.size() - size);
    if (got < 0 && errno != EINTR) return fail_errno("read", path);
    if (got == 0) {
      contents.resize(size);
      return contents;
    }
    if (got > 0) size += static_cast<std::size_t>(got);
  }
  return fail("{} is larger than the limit of {} bytes", shown(path), limit);
}

}  // namespace

std::string shown(const Path& path) {
  // What lies below an open directory is shown under that directory's name.
  constexpr std::string_view descriptors = "/proc/self/fd/";
  std::string text = path.native();
  if (text.starts_with(descriptors)) {
    const std::string link = text.substr(0, text.find('/', descriptors.size()));
    std::error_code ignored;
    const Path name = std::filesystem::read_symlink(link, ignored);
    if (name.is_absolute()) text.replace(0, link.size(), name.native());
  }
  return net::printable(text, 1024);
}

std::unexpected<std::string> fail_errno(std::string_view action, const Path& path) {
  const std::string cause = error_text();
  return fail("cannot {} {}: {}", action, shown(path), cause);
}

Result<net::Bytes> read_file(const Path& path, std::size_t limit) {
  const Fd file = open_to_read(path);
  struct stat status{};
  if (!file || ::fstat(file.get(), &status) != 0) return fail_errno("read", path);
  if (!S_ISREG(status.st_mode)) return fail("{} is not a regular file", shown(path));
  return read_rest(file, path, static_cast<std::size_t>(status.st_size), limit);
}

Result<net::Bytes> read_input(const Path& path, std::size_t limit) {
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) return fail_errno("read", path);
  return read_rest(file, path, 0, limit);
}

Result<std::string> read_text(const Path& path, std::size_t limit) {
  return net::clean_text(as_text(TRY(read_input(path, limit))));
}

Result<> write_file(const Path& path, net::ByteView contents, const Writing& how) {
  const mode_t mode = how.secret ? 0600 : 0644;
  const Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, mode));
  if (!file || ::fchmod(file.get(), mode) != 0) return fail_errno("write", path);
  while (!contents.empty()) {
    const ssize_t done = ::write(file.get(), contents.data(), contents.size());
    if (done < 0 && errno != EINTR) return fail_errno("write", path);
    if (done > 0) contents = contents.subspan(static_cast<std::size_t>(done));
  }
  if (how.modified) {
    const std::array<timespec, 2> times{{{0, UTIME_OMIT}, {*how.modified, 0}}};
    if (::futimens(file.get(), times.data()) != 0) return fail_errno("set the time of", path);
  }
  if (how.flush && ::fsync(file.get()) != 0) return fail_errno("write", path);
  return {};
}

Result<> replace_file(const Path& path, net::ByteView contents, const Writing& how) {
  const Path staged = fmt::format("{}.{}.new", path.native(), ::gettid());
  auto done = write_file(staged, contents, how);
  if (done && ::rename(staged.c_str(), path.c_str()) != 0) done = fail_errno("replace", path);
  if (!done) discard(staged);
  if (done && how.flush) {
    const Path parent = path.has_parent_path() ? path.parent_path() : ".";
    const Fd directory(::open(parent.c_str(), O_RDONLY | O_CLOEXEC));
    if (directory && ::fsync(directory.get()) != 0) return fail_errno("flush", parent);
  }
  return done;
}

Result<> replace_directory(const Path& staged, const Path& target) {
  if (::renameat2(AT_FDCWD, staged.c_str(), AT_FDCWD, target.c_str(), RENAME_EXCHANGE) == 0) {
    discard(staged);
    return {};
  }
  if (errno == ENOENT && ::rename(staged.c_str(), target.c_str()) == 0) return {};
  return fail_errno("replace", target);
}

Result<> flush_file_system(const Path& path) {
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file || ::syncfs(file.get()) != 0) return fail_errno("flush", path);
  return {};
}

Result<> make_directories(const Path& path) {
  constexpr mode_t mode = 0755;
  std::error_code ignored;
  if (path.empty() || std::filesystem::is_directory(path, ignored)) return {};
  TRY(make_directories(path.parent_path()));
  if (::mkdir(path.c_str(), mode) == 0 && ::chmod(path.c_str(), mode) == 0) return {};
  if (errno == EEXIST && std::filesystem::is_directory(path, ignored)) return {};
  return fail_errno("create", path);
}

std::vector<Path> list_directory(const Path& path) {
  std::vector<Path> entries;
  std::error_code error;
  for (std::filesystem::directory_iterator at(path, error); at != end(at); at.increment(error)) {
    entries.push_back(at->path());
  }
  return entries;
}

std::int64_t modified_time(const Path& path) {
  struct stat status{};
  return ::stat(path.c_str(), &status) == 0 ? status.st_mtim.tv_sec : 0;
}

void discard(const Path& path) {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

Result<Fd> lock_directory(const Path& path, WhenHeld when_held) {
  Fd directory(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory) return fail_errno("open", path);
  if (::flock(directory.get(), when_held == WhenHeld::wait ? LOCK_EX : LOCK_EX | LOCK_NB) == 0) {
    return directory;
  }
  if (errno == EWOULDBLOCK) return fail("{} is in use by another process", shown(path));
  return fail_errno("lock", path);
}

}  // namespace fourmap::io
