// A collector for a copy of the repositories that is already on disk.
#include <algorithm>
#include <mutex>

#include "validation/common/file_stamp.hpp"
#include "validation/fetch/collector.hpp"

namespace fourmap::validation {
namespace {

class LocalCollector final : public Collector {
 public:
  LocalCollector(Path directory, const Limits& limits)
      : directory_(std::move(directory)), limits_(limits) {}

  void begin_run() override {
    const std::lock_guard lock(mutex_);
    watched_.clear();
  }

  void request_anchor(const Tal& tal, OnAnchor answer) override {
    std::string error = "the TAL has no rsync URI to look up in the local repository";
    for (const RsyncUri& uri : tal.rsync_uris) {
      watch(directory_ / uri.path());
      auto contents = tal.match(io::read_file(directory_ / uri.path(), limits_.object_bytes));
      if (contents) return answer(AnchorFile{uri.to_string(), *std::move(contents)});
      error = contents.error();
    }
    answer(std::unexpected(error));
  }

  void request_point(const PublicationUris& uris, const Requester& /*requester*/,
                     OnCopy answer) override {
    watch(directory_ / uris.manifest.path());
    // The directory changes when a file arrives that was missing.
    watch(directory_ / uris.repository.path());
    answer(directory_.native());
  }

  bool deliver(const std::stop_token& /*stop*/) override { return false; }
  std::vector<Finding> end_run() override { return {}; }

  [[nodiscard]] bool changed() const override {
    const std::lock_guard lock(mutex_);
    return std::ranges::any_of(
        watched_, [](const auto& file) { return stamp_of(file.first) != file.second; });
  }

 private:
  void watch(const std::string& path) {
    const FileStamp stamp = stamp_of(path);
    const std::lock_guard lock(mutex_);
    watched_.emplace_back(path, stamp);
  }

  Path directory_;
  Limits limits_;
  mutable std::mutex mutex_;
  std::vector<std::pair<std::string, FileStamp>> watched_;
};

}  // namespace

Result<std::unique_ptr<Collector>> collect_from(const Path& directory, const Limits& limits) {
  struct stat status{};
  const int error = io::read_status(directory.c_str(), status) ? 0 : errno;
  if (!S_ISDIR(status.st_mode)) {
    return fail("cannot read the repository {}: {}", io::shown(directory),
                io::error_text(error != 0 ? error : ENOTDIR));
  }
  return std::make_unique<LocalCollector>(directory, limits);
}

}  // namespace fourmap::validation
