#include "validation/walk.hpp"

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/object_results.hpp"
#include "validation/publication_point.hpp"
#include "validation/quota.hpp"

namespace fourmap::validation {
namespace {

using AuthorityPtr = std::shared_ptr<const Authority>;

constexpr std::size_t files_per_task = 16;

/// Anybody can certify another's key. With the URIs in the name, they cannot touch its copy.
Digest store_key(const Certificate& ca) {
  return sha256(as_bytes(fmt::format("{} {} {}", to_hex(ca.key_id), ca.publication.manifest,
                                     ca.publication.notification)));
}

/// Equal for certificates under which the same objects are valid.
Digest identity(const Authority& authority) {
  Hasher hasher;
  hasher.add(store_key(authority.certificate));
  hasher.add(authority.certificate.subject.der);
  hasher.add(long_number(authority.anchor));
  for (const Range& range : authority.resources.ranges()) {
    hasher.add(std::array{static_cast<std::uint8_t>(range.family)});
    hasher.add(range.octets(range.first));
    hasher.add(range.octets(range.last));
  }
  return hasher.finish();
}

class Walk {
 public:
  Walk(const Options& options, Collector& collector, Store* store, std::stop_token stop)
      : options_(options),
        collector_(collector),
        store_(store),
        stop_(std::move(stop)),
        pool_(options.threads) {}

  Report run(const std::vector<Tal>& tals) {
    report_.time = now();
    for (const Tal& tal : tals) report_.anchors.push_back({tal.name, ""});
    for (std::uint16_t index = 0; const Tal& tal : tals) {
      collector_.request_anchor(tal, [this, &tal, index](Result<Collector::AnchorFile> file) {
        enter_anchor(tal, index, std::move(file));
      });
      ++index;
    }
    do pool_.wait();
    while (collector_.deliver(stop_));
    merge(report_, {.warnings = collector_.end_run()});
    finish(report_, now());
    return std::move(report_);
  }

 private:
  [[nodiscard]] net::UnixTime now() const { return options_.at.value_or(io::clock_time()); }

  void enter_anchor(const Tal& tal, std::uint16_t index, Result<Collector::AnchorFile> file) {
    const Digest key = sha256(tal.key.info());
    const std::string uri = file ? file->uri : tal.uris().front();
    auto anchor =
        file ? accept_anchor(file->contents, uri, tal.key, now()) : std::unexpected(file.error());
    const auto stored = store_ != nullptr ? store_->load(key) : std::nullopt;
    if (anchor) {
      const Bundle fresh{{uri, file->contents}};
      if (fresh != stored) save_last_good(key, fresh, anchor->certificate.not_after, uri);
    } else if (stored && !stored->empty()) {
      auto last = accept_anchor(stored->begin()->second, stored->begin()->first, tal.key, now());
      if (last) {
        warn_of_fallback(uri, anchor.error(), *last->chain);
        anchor = std::move(last);
      }
    }
    if (file || anchor) {
      const std::lock_guard lock(mutex_);
      report_.anchors.at(index).found = true;
    }
    if (!anchor) return reject(uri, anchor.error(), index);
    anchor->anchor = index;
    enter(*std::move(anchor));
  }

  void enter(Authority valid) {
    const auto authority = std::make_shared<const Authority>(std::move(valid));
    if (!mark_visited(*authority)) return;
    collector_.request_point(authority->certificate.publication, authority->anchor,
                             [this, authority](const Result<Path>& root) {
                               pool_.add([this, authority, root] { visit(authority, root); });
                             });
  }

  /// CAs that each certify the next one twice would double the work at every level. Another
  /// path to a known CA matters only if it lasts longer.
  bool mark_visited(const Authority& authority) {
    const Digest id = identity(authority);
    const std::lock_guard lock(mutex_);
    const auto [known, added] = visited_.try_emplace(id, authority.chain->expires);
    if (!added && known->second >= authority.chain->expires) return false;
    known->second = authority.chain->expires;
    ++progress_.points_found;
    return true;
  }

  void visit(const AuthorityPtr& authority, const Result<Path>& root) {
    if (stop_.stop_requested()) return;
    auto chosen = fetched_or_last_good(
        authority, root ? read(authority, *root) : std::unexpected(root.error()));
    if (chosen) {
      const auto point = std::make_shared<const PublicationPoint>(*std::move(chosen));
      for (std::size_t first = 0; first < point->manifest.files.size(); first += files_per_task) {
        pool_.add([this, point, first] { validate_files(*point, first); });
      }
    } else {
      reject(authority->certificate.publication.manifest.to_string(), chosen.error(),
             authority->parent ? std::nullopt : std::optional(authority->anchor));
    }
    record({.objects = 1}, 1);
  }

  /// A CA may publish while we read. Then the manifest is no longer the one that we started with.
  Result<PublicationPoint> read(const AuthorityPtr& authority, const Path& root) const {
    constexpr int attempts = 8;
    const PublicationUris& uris = authority->certificate.publication;
    const Path directory = root / uris.repository.path();
    const FileReader reader = [&](const std::string& name) -> Result<net::Bytes> {
      TRY(charge_quota(*authority, 0, options_.limits));
      net::Bytes file = TRY(io::read_file(directory.native() + name, options_.limits.object_bytes));
      TRY(charge_quota(*authority, entries_in_file(file.size()), options_.limits));
      return file;
    };
    const std::string manifest(uris.manifest.file_name());
    for (int attempt = 1;; ++attempt) {
      const auto before = reader(manifest);
      auto point = load_point(authority, reader, options_.limits, options_.at);
      if (point || attempt == attempts || before == reader(manifest)) return point;
    }
  }

  /// What was fetched if it is good and not a step back, or else the last good copy.
  Result<PublicationPoint> fetched_or_last_good(const AuthorityPtr& authority,
                                                Result<PublicationPoint> fresh) {
    TRY(charge_quota(*authority, 0, options_.limits));
    if (store_ == nullptr) return fresh;
    const RsyncUri& uri = authority->certificate.publication.manifest;
    const std::string manifest(uri.file_name());
    const Digest key = store_key(authority->certificate);
    Bundle stored = store_->load(key).value_or(Bundle{});
    if (fresh && stored.contains(manifest)) {
      if (fresh->files.at(manifest) == stored.at(manifest)) return fresh;
      const auto newer = check_newer(*fresh, stored.at(manifest));
      if (!newer) fresh = std::unexpected(newer.error());
    }
    if (fresh) {
      save_last_good(key, fresh->files, fresh->manifest.next_update, uri.to_string());
      return fresh;
    }
    for (const auto& [name, file] : stored) {
      TRY(charge_quota(*authority, entries_in_file(file.size()), options_.limits));
    }
    const FileReader reader = [&](const std::string& name) -> Result<net::Bytes> {
      return std::move(stored[name]);
    };
    auto last = load_point(authority, reader, options_.limits, options_.at);
    if (!last) return fresh;
    warn_of_fallback(uri.to_string(), fresh.error(), *last->issuer.chain);
    return last;
  }

  void validate_files(const PublicationPoint& point, std::size_t first) {
    if (stop_.stop_requested()) return;
    const auto rest = std::span(point.manifest.files).subspan(first);
    ObjectResults results;
    for (const Manifest::Entry& file : rest.first(std::min(rest.size(), files_per_task))) {
      results.add(file.name, point.files.at(file.name), point.issuer, options_, point.validated_at);
    }
    for (Authority& child : results.children) enter(std::move(child));
    record(std::move(results.report));
  }

  void save_last_good(const Digest& key, const Bundle& files, net::UnixTime expires,
                      const std::string& uri) {
    if (store_ == nullptr) return;
    const auto saved = store_->save(key, files, expires);
    if (!saved) record({.warnings = {{uri, "no copy was kept: " + saved.error()}}});
  }

  void warn_of_fallback(const std::string& uri, const std::string& cause, const Chain& chain) {
    record({.warnings = {{uri, fmt::format("{}; the last good copy serves until {}", cause,
                                           io::format_time(chain.expires))}}});
  }

  void reject(const std::string& uri, const std::string& reason,
              std::optional<std::uint16_t> failed_anchor) {
    const std::lock_guard lock(mutex_);
    report_.rejected.push_back({uri, reason});
    if (failed_anchor) report_.anchors.at(*failed_anchor).error = uri + ": " + reason;
  }

  void record(Report part, std::size_t points_done = 0) {
    const std::lock_guard lock(mutex_);
    merge(report_, std::move(part));
    progress_.points_done += points_done;
    progress_.objects = report_.objects;
    if (options_.progress) options_.progress(progress_);
  }

  const Options& options_;
  Collector& collector_;
  Store* store_;
  const std::stop_token stop_;

  std::mutex mutex_;
  Report report_;
  Progress progress_;
  std::map<Digest, net::UnixTime> visited_;
  TaskPool pool_;  // Last, so that its threads end before what they use.
};

}  // namespace

Report walk(const std::vector<Tal>& tals, const Options& options, Collector& collector,
            Store* store, const std::stop_token& stop) {
  collector.begin_run();
  return Walk(options, collector, store, stop).run(tals);
}

}  // namespace fourmap::validation
