// The three ways in which a CA comes to be: as a trust anchor, as a child, or from a given key.
#pragma once

#include "validation/sign/ca.hpp"

namespace fourmap::validation {

struct NewCa {
  Resources resources;
  Path parent;  ///< Empty for a trust anchor.
  /// Where `repository/` and `rrdp/` are served. A child without them publishes with its parent.
  RsyncUri rsync_uri;
  HttpsUri notification;
  net::UnixTime manifest_lifetime = CaSettings{}.manifest_lifetime;
};

struct ExistingCa {
  Path key;
  Path certificate;
  RsyncUri certificate_uri;  ///< Where its issuer publishes the certificate.
  net::UnixTime manifest_lifetime = CaSettings{}.manifest_lifetime;
};

/// Both publish a first manifest, and refuse a directory that holds a CA. They start again in one
/// where a setup was killed before it had written the settings.
Result<Ca> create_ca(const Path& directory, const NewCa& request);
Result<Ca> import_ca(const Path& directory, const ExistingCa& request);

}  // namespace fourmap::validation
