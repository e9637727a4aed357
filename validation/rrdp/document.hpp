// validation/rrdp/ reads and writes the three files of RRDP (RFC 8182 section 3.5): notification,
// snapshot and delta. The client is in fetch/, and the publisher in sign/.
//
// It owns the use of expat, and no state. It runs on its caller's thread.
#pragma once

#include <functional>
#include <map>

#include "io/file.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation::rrdp {

/// One state of one repository.
struct Version {
  std::string session;
  std::uint64_t serial = 0;

  bool operator==(const Version&) const = default;
};

/// Whether it has the form of a UUID in lower case.
bool is_session_id(std::string_view text);

struct Reference {
  HttpsUri uri;
  Digest hash{};
};

struct Notification {
  Version version;
  Reference snapshot;
  /// By serial. Only those that lead to the current one without a gap.
  std::map<std::uint64_t, Reference> deltas;

  static Result<Notification> read(const Path& file);
  [[nodiscard]] std::string text() const;
};

enum class Kind : std::uint8_t { snapshot, delta };

struct Change {
  RsyncUri uri;
  std::optional<Digest> old_hash;      ///< Of the object that is replaced or withdrawn.
  std::optional<net::Bytes> contents;  ///< None for a withdrawal.
  /// Why the element cannot be used. It then has no contents, and a URI only if that was sound.
  std::string error;
};

/// Hands over one change at a time, so that a file of any size takes little memory. A fault
/// inside one <publish> or <withdraw> is that change's `error`, since one CA among many can cause
/// it. Any other fails the file.
Result<> read_changes(const Path& file, Kind kind, const Version& expected,
                      std::size_t object_bytes, const std::function<Result<>(Change)>& take);

std::string write_changes(Kind kind, const Version& version, const std::vector<Change>& changes);

}  // namespace fourmap::validation::rrdp
