#include "validation/fetch/rrdp.hpp"

#include <algorithm>
#include <sstream>

#include "io/time.hpp"
#include "net/number.hpp"
#include "net/try.hpp"
#include "validation/fetch/https.hpp"
#include "validation/fetch/rrdp_tree.hpp"

namespace fourmap::validation {
namespace {

constexpr std::size_t largest_notification = 16 << 20;

Result<> check_origins(const HttpsUri& uri, const rrdp::Notification& notification) {
  const auto check = [&](const rrdp::Reference& reference) -> Result<> {
    if (reference.uri.origin() == uri.origin()) return {};
    return fail("{} is not of the notification's origin (RFC 9674)", reference.uri);
  };
  for (const auto& [serial, delta] : notification.deltas) TRY(check(delta));
  return check(notification.snapshot);
}

/// A server that changes a delta has changed history (RFC 9697).
Result<> check_history(const rrdp::Notification& before, const rrdp::Notification& now) {
  if (now.version.serial < before.version.serial) {
    return fail("the serial went back from {} to {}", before.version.serial, now.version.serial);
  }
  for (const auto& [serial, delta] : before.deltas) {
    const auto again = now.deltas.find(serial);
    if (again != now.deltas.end() && again->second.hash != delta.hash) {
      return fail("delta {} has changed since it was applied", serial);
    }
  }
  return {};
}

class Update {
 public:
  Update(const Path& directory, const Transfer& transfer, std::vector<std::string>& warnings)
      : transfer_(transfer),
        warnings_(warnings),
        client_(transfer),
        files_(directory / "files"),
        state_(directory / "notification.xml"),
        stamp_(directory / "downloaded"),
        usage_(directory / "usage"),
        scratch_(directory / "scratch") {}
  Update(const Update&) = delete;
  Update& operator=(const Update&) = delete;
  ~Update() { io::discard(scratch_); }

  Result<> run(const HttpsUri& uri) {
    io::discard(scratch_);
    TRY(io::make_directories(scratch_));
    if (object_limit_has_risen()) io::discard(state_);
    const auto known = rrdp::Notification::read(state_);
    // A server whose clock went back would say "not modified" until it has caught up.
    const bool conditional = known && io::modified_time(stamp_) > io::clock_time() - 3600;
    const Download download = TRY(client_.get(uri, scratch_ / "download", largest_notification,
                                              conditional ? io::modified_time(state_) : 0));
    if (download.unchanged) return {};
    const rrdp::Notification current = TRY(rrdp::Notification::read(scratch_ / "download"));
    TRY(check_origins(uri, current));

    const bool has_deltas = known && known->version.session == current.version.session &&
                            (known->version.serial >= current.version.serial ||
                             current.deltas.contains(known->version.serial + 1));
    const Result<> by_deltas = has_deltas ? apply_deltas(*known, current) : Result<>{};
    if (!by_deltas) warnings_.push_back(by_deltas.error() + "; the snapshot is used");
    if (!has_deltas || !by_deltas) TRY(within("snapshot", apply_snapshot(current)));
    TRY(io::write_file(stamp_, as_bytes(std::to_string(transfer_.limits.object_bytes))));
    if (known && known->text() == current.text() && io::modified_time(state_) == download.modified)
      return {};
    return io::replace_file(state_, as_bytes(current.text()), {.modified = download.modified});
  }

 private:
  /// Objects that were skipped for their size come again only in a snapshot.
  [[nodiscard]] bool object_limit_has_risen() const {
    const auto before = net::parse_number<std::size_t>(io::read_text(stamp_, 64).value_or(""));
    return before && *before < transfer_.limits.object_bytes;
  }

  [[nodiscard]] std::optional<Usage> usage_at(const rrdp::Version& wanted) const {
    std::istringstream text(io::read_text(usage_, 256).value_or(""));
    rrdp::Version version;
    Usage usage;
    text >> version.session >> version.serial >> usage.objects >> usage.bytes;
    return text.good() && version == wanted ? std::optional(usage) : std::nullopt;
  }

  Result<> finish(const RrdpTree& tree, const rrdp::Version& version) {
    io::discard(scratch_);  // It need not reach the disk.
    TRY(io::write_file(usage_,
                       as_bytes(fmt::format("{} {} {} {}\n", version.session, version.serial,
                                            tree.usage().objects, tree.usage().bytes))));
    std::ranges::move(tree.warnings(), std::back_inserter(warnings_));
    return io::flush_file_system(files_);
  }

  Result<> apply_deltas(const rrdp::Notification& known, const rrdp::Notification& current) {
    TRY(check_history(known, current));
    if (known.version == current.version) return {};
    RrdpTree tree(files_, transfer_.limits, usage_at(known.version));
    for (const auto& [serial, delta] : current.deltas) {
      if (serial <= known.version.serial) continue;
      const std::string place = fmt::format("delta {}", serial);
      TRY(within(place, download(delta)));
      io::discard(state_);
      TRY(within(place, apply(rrdp::Kind::delta, {current.version.session, serial}, tree)));
    }
    return finish(tree, current.version);
  }

  Result<> apply_snapshot(const rrdp::Notification& current) {
    const Path staged = scratch_ / "files";
    TRY(download(current.snapshot));
    TRY(io::make_directories(staged));
    RrdpTree tree(staged, transfer_.limits);
    TRY(apply(rrdp::Kind::snapshot, current.version, tree));
    io::discard(state_);
    TRY(io::replace_directory(staged, files_));
    return finish(tree, current.version);
  }

  Result<> download(const rrdp::Reference& reference) {
    // Base64 and the tags make the file larger than what it holds.
    const std::size_t limit = 2 * transfer_.limits.repository_bytes;
    if (TRY(client_.get(reference.uri, scratch_ / "download", limit)).hash == reference.hash) {
      return {};
    }
    return fail("it differs from its hash in the notification");
  }

  Result<> apply(rrdp::Kind kind, const rrdp::Version& version, RrdpTree& tree) {
    return rrdp::read_changes(scratch_ / "download", kind, version, transfer_.limits.object_bytes,
                              [&](const rrdp::Change& change) -> Result<> {
                                TRY(transfer_.check_time());
                                return tree.apply(change, kind);
                              });
  }

  const Transfer& transfer_;
  std::vector<std::string>& warnings_;
  HttpsClient client_;
  Path files_;
  Path state_;
  /// Its time is that of the last full download of the notification, and its text the limit on
  /// objects that applied then.
  Path stamp_;
  /// A session, a serial, and the objects and bytes at that serial. It saves counting the files.
  Path usage_;
  Path scratch_;
};

}  // namespace

Result<> update_by_rrdp(const HttpsUri& notification, const Path& directory,
                        const Transfer& transfer, std::vector<std::string>& warnings) {
  return Update(directory, transfer, warnings).run(notification);
}

}  // namespace fourmap::validation
