// The two trees that servers hand out: `repository/` by rsync, and `rrdp/` by HTTPS.
#pragma once

#include "net/mapping.hpp"
#include "validation/common/bundle.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// Several CAs may share one. It is locked while the object lives.
///
/// Each `publish_` function writes only what is out of date, and returns whether anything was.
/// When it returns, that survives a power cut.
class Publisher {
 public:
  /// Deletes the temporary files of a publisher that was killed.
  static Result<Publisher> open(const Path& directory);

  [[nodiscard]] Path repository() const { return directory_ / "repository"; }
  [[nodiscard]] Path rrdp() const { return directory_ / "rrdp"; }

  /// Replaces the files of a publication point in one step. rsync compares sizes and times, so
  /// `modified` must differ from one call to the next.
  Result<bool> publish_point(const RsyncUri& uri, const Bundle& files, net::UnixTime modified);
  /// Replaces all below a directory in one step. The names are paths, which the caller has checked.
  Result<bool> publish_tree(const RsyncUri& uri, const Bundle& files);
  /// For rsync, and beside the notification if there is one.
  Result<bool> publish_anchor(const RsyncUri& uri, const HttpsUri& notification, net::ByteView der);
  /// Brings `rrdp/` up to `repository/`. The notification, which is written last, is all the state.
  Result<bool> publish_rrdp(const HttpsUri& notification);

 private:
  Publisher(Path directory, io::Fd lock)
      : directory_(std::move(directory)), lock_(std::move(lock)) {}

  Path directory_;
  io::Fd lock_;
};

/// The URI of `name` in the directory of `notification`.
Result<HttpsUri> beside(const HttpsUri& notification, std::string_view name);

}  // namespace fourmap::validation
