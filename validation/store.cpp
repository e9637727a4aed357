#include "validation/store.hpp"

#include <mutex>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

class MemoryStore final : public Store {
 public:
  [[nodiscard]] std::optional<Bundle> load(const Digest& key) const override {
    const std::lock_guard lock(mutex_);
    const auto found = copies_.find(key);
    return found == copies_.end() ? std::nullopt : std::optional(found->second.files);
  }

  Result<> save(const Digest& key, const Bundle& files, net::UnixTime expires) override {
    const std::lock_guard lock(mutex_);
    copies_[key] = {files, expires};
    return {};
  }

  void drop_expired(net::UnixTime now) override {
    const std::lock_guard lock(mutex_);
    std::erase_if(copies_, [now](const auto& entry) { return entry.second.expires < now; });
  }

 private:
  struct Copy {
    Bundle files;
    net::UnixTime expires = 0;
  };

  mutable std::mutex mutex_;
  std::map<Digest, Copy> copies_;
};

class DiskStore final : public Store {
 public:
  explicit DiskStore(Path directory) : directory_(std::move(directory)) {}

  [[nodiscard]] std::optional<Bundle> load(const Digest& key) const override {
    auto files = read_bundle(directory_ / to_hex(key));
    return files ? std::optional(*std::move(files)) : std::nullopt;
  }

  // Flushing each of the RPKI's tens of thousands of points would take minutes. A copy that a
  // power cut damages fails its checksum, and counts as absent.
  Result<> save(const Digest& key, const Bundle& files, net::UnixTime expires) override {
    return io::replace_file(directory_ / to_hex(key), encode_bundle(files), {.modified = expires});
  }

  // This also deletes what a killed writer left behind, which bears the time of its writing.
  void drop_expired(net::UnixTime now) override {
    for (const Path& path : io::list_directory(directory_)) {
      if (io::modified_time(path) < now) io::discard(path);
    }
  }

 private:
  Path directory_;
};

}  // namespace

std::unique_ptr<Store> store_in_memory() { return std::make_unique<MemoryStore>(); }

std::unique_ptr<Store> store_in(const Path& directory) {
  return std::make_unique<DiskStore>(directory);
}

}  // namespace fourmap::validation
