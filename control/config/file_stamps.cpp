#include "control/config/file_stamps.hpp"

#include <sys/stat.h>

#include "control/config/include.hpp"

namespace fourmap::control::config {

void FileStamps::add_file(const Path& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) status = {};
  // Unlike the modification time, this one cannot be set, and a chmod moves it too.
  const timespec changed = status.st_ctim;
  files_.try_emplace(path, Stamp{std::int64_t(status.st_dev), std::int64_t(status.st_ino),
                                 status.st_size, changed.tv_sec, changed.tv_nsec});
}

void FileStamps::add_listing(const Path& folder, const std::string& entry,
                             const Result<std::vector<Path>>& files) {
  listings_.try_emplace({folder, entry}, files ? std::optional(*files) : std::nullopt);
}

FileStamps FileStamps::again() const {
  FileStamps now;
  for (const auto& [path, stamp] : files_) now.add_file(path);
  for (const auto& [place, files] : listings_) {
    const auto& [folder, entry] = place;
    now.add_listing(folder, entry, files_to_include(folder, entry));
  }
  return now;
}

}  // namespace fourmap::control::config
