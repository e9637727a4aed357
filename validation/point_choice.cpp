#include "validation/point_choice.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

class Chooser {
 public:
  Chooser(const AuthorityPtr& authority, const VerdictPtr& earlier, Store* store,
          const Options& options)
      : authority_(authority),
        earlier_(earlier),
        store_(store),
        options_(options),
        uris_(authority->certificate().publication),
        manifest_(uris_.manifest.file_name()) {}

  Result<PointChoice> choose(const Result<std::string>& root) {
    TRY(charge_entries(*authority_, 0));
    if (!root) return last_good(root.error());
    directory_ = fmt::format("{}/{}", *root, uris_.repository.path());
    if (is_unchanged() && charge_for_earlier()) return PointChoice{earlier_};
    auto fresh = read_settled();
    if (store_ == nullptr) return fresh;
    if (!fresh) return last_good(fresh.error());

    const Digest key = store_key(authority_->certificate());
    const PublicationPoint& point = *fresh->point;
    if (const auto stored = store_->load(key); stored && stored->contains(manifest_)) {
      if (point.files.at(manifest_) != stored->at(manifest_)) {
        const auto newer = check_newer(point, stored->at(manifest_));
        if (!newer) return last_good(newer.error());
      } else if (!store_->is_unsaved(key)) {
        return fresh;
      }
    }
    const auto saved = store_->save(key, point.files, point.manifest.next_update);
    if (!saved) fresh->not_stored = saved.error();
    return fresh;
  }

 private:
  [[nodiscard]] Result<net::Bytes> read(const std::string& name) const {
    return io::read_file(directory_ + name, options_.limits.object_bytes);
  }

  [[nodiscard]] Digest manifest_hash() const {
    const auto file = read(manifest_);
    return file ? sha256(*file) : Digest{};
  }

  [[nodiscard]] bool is_unchanged() const {
    const auto is_same = [&](const auto& file) {
      return stamp_of(directory_ + file.first) == file.second;
    };
    return earlier_ && !earlier_->source.stamps.empty() &&
           std::ranges::all_of(earlier_->source.stamps, is_same) &&
           manifest_hash() == earlier_->source.manifest;
  }

  /// False if the earlier verdict cannot be taken over whole.
  [[nodiscard]] bool charge_for_earlier() const {
    return earlier_ && earlier_->holds_at(options_.at.value_or(io::clock_time())) &&
           has_room(*authority_, earlier_->objects.entries) &&
           charge_entries(*authority_, earlier_->objects.entries);
  }

  Result<PointChoice> load(const FileReader& reader, PointSource& source) const {
    PointChoice choice;
    const FileReader charged = [&](const std::string& name) -> Result<net::Bytes> {
      TRY(charge_entries(*authority_, 0));
      net::Bytes file = TRY(reader(name));
      TRY(charge_entries(*authority_, entries_in_file(file.size())));
      choice.entries += entries_in_file(file.size());
      if (name == manifest_) source.manifest = sha256(file);
      return file;
    };
    choice.point = TRY(load_point(authority_, charged, options_.limits, options_.at));
    choice.source = std::move(source);
    return choice;
  }

  /// A CA may publish while we read. Then the manifest is no longer the one that we started with.
  [[nodiscard]] Result<PointChoice> read_settled() const {
    constexpr int attempts = 8;
    // A fetch replaces files, which shows in their directory. Other programs may rewrite them.
    const bool stamps_files = !options_.repository.empty() && !options_.single_run;
    for (int attempt = 1;; ++attempt) {
      PointSource source{.stamps = {{"", stamp_of(directory_)}}};
      const FileReader reader = [&](const std::string& name) {
        if (stamps_files) source.stamps.emplace_back(name, stamp_of(directory_ + name));
        return read(name);
      };
      auto choice = load(reader, source);
      if (choice || attempt == attempts || !has_room(*authority_, 1) ||
          source.manifest == manifest_hash()) {
        return choice;
      }
    }
  }

  [[nodiscard]] Result<PointChoice> last_good(const std::string& fault) const {
    TRY(charge_entries(*authority_, 0));
    if (charge_for_earlier()) return PointChoice{.verdict = earlier_, .fault = fault};
    auto stored =
        store_ != nullptr ? store_->load(store_key(authority_->certificate())) : std::nullopt;
    if (!stored) return std::unexpected(fault);
    std::size_t unread = 0;
    for (const auto& [name, file] : *stored) unread += entries_in_file(file.size());
    const FileReader reader = [&](const std::string& name) -> Result<net::Bytes> {
      net::Bytes file = std::move((*stored)[name]);
      unread -= std::min(unread, entries_in_file(file.size()));
      return file;
    };
    PointSource source;
    auto choice = load(reader, source);
    TRY(charge_entries(*authority_, unread));  // Loading a copy that fails is work too.
    if (!choice) return std::unexpected(fault);
    choice->fault = fault;
    return choice;
  }

  const AuthorityPtr& authority_;
  const VerdictPtr& earlier_;
  Store* store_;
  const Options& options_;
  const PublicationUris& uris_;
  const std::string manifest_;
  std::string directory_;  ///< Ends in a slash.
};

}  // namespace

Result<PointChoice> choose_point(const AuthorityPtr& authority, const Result<std::string>& root,
                                 const VerdictPtr& earlier, Store* store, const Options& options) {
  return Chooser(authority, earlier, store, options).choose(root);
}

}  // namespace fourmap::validation
