#include "validation/store.hpp"

#include <mutex>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

struct HeldCopy {
  Bundle files;
  net::UnixTime expires = 0;
};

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

  [[nodiscard]] bool is_unsaved(const Digest& /*key*/) const override { return false; }

  void drop_expired(net::UnixTime now) override {
    const std::lock_guard lock(mutex_);
    std::erase_if(copies_, [now](const auto& entry) { return entry.second.expires < now; });
  }

 private:
  mutable std::mutex mutex_;
  std::map<Digest, HeldCopy> copies_;
};

class DiskStore final : public Store {
 public:
  explicit DiskStore(Path directory) : directory_(std::move(directory)) {}

  [[nodiscard]] std::optional<Bundle> load(const Digest& key) const override {
    {
      const std::lock_guard lock(mutex_);
      const auto found = unwritten_.find(key);
      if (found != unwritten_.end()) return found->second.files;
    }
    auto files = read_bundle(directory_ / to_hex(key));
    return files ? std::optional(*std::move(files)) : std::nullopt;
  }

  Result<> save(const Digest& key, const Bundle& files, net::UnixTime expires) override {
    Result<> written = write(key, files, expires);
    const std::lock_guard lock(mutex_);
    unwritten_.erase(key);
    if (!written && io::modified_time(directory_ / to_hex(key)) != 0) {
      unwritten_[key] = {files, expires};
    }
    return written;
  }

  [[nodiscard]] bool is_unsaved(const Digest& key) const override {
    const std::lock_guard lock(mutex_);
    return unwritten_.contains(key);
  }

  // This also deletes what a killed writer left behind, which bears the time of its writing.
  void drop_expired(net::UnixTime now) override {
    for (const Path& path : io::list_directory(directory_)) {
      if (io::modified_time(path) < now) io::discard(path);
    }
    const std::lock_guard lock(mutex_);
    std::erase_if(unwritten_, [&](const auto& entry) {
      const auto& [key, copy] = entry;
      if (copy.expires >= now) return write(key, copy.files, copy.expires).has_value();
      io::discard(directory_ / to_hex(key));
      return true;
    });
  }

 private:
  // Flushing each of the RPKI's tens of thousands of points would take minutes. A copy that a
  // power cut damages fails its checksum, and counts as absent.
  Result<> write(const Digest& key, const Bundle& files, net::UnixTime expires) {
    return io::replace_file(directory_ / to_hex(key), encode_bundle(files), {.modified = expires});
  }

  Path directory_;
  mutable std::mutex mutex_;
  /// What could not replace an older copy. A full disk fails the next fetch too, and the older copy
  /// would then bring back what has been revoked since.
  std::map<Digest, HeldCopy> unwritten_;
};

}  // namespace

std::unique_ptr<Store> store_in_memory() { return std::make_unique<MemoryStore>(); }

std::unique_ptr<Store> store_in(const Path& directory) {
  return std::make_unique<DiskStore>(directory);
}

}  // namespace fourmap::validation
