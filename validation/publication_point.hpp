// A publication point is taken whole or not at all, as its manifest lists it (RFC 9286 section 6).
#pragma once

#include "validation/chain.hpp"
#include "validation/common/bundle.hpp"

namespace fourmap::validation {

struct PublicationPoint {
  Issuer issuer;
  Manifest manifest;
  Bundle files;                    ///< The manifest too.
  net::UnixTime validated_at = 0;  ///< The time at which its objects are to be validated too.
  Link manifest_link;
  Link crl_link;
};

using FileReader = std::function<Result<net::Bytes>(const std::string& name)>;

/// Fails unless the manifest and the CRL are valid and every listed file has its hash.
///
/// Without `at`, it reads the clock after the manifest, which was signed after all that it lists.
/// An earlier reading would take what was issued since for not yet valid.
Result<PublicationPoint> load_point(const AuthorityPtr& authority, const FileReader& read,
                                    const Limits& limits, std::optional<net::UnixTime> at);

/// Fails if `point` would take us back in time from `earlier`, a manifest of the same CA.
Result<> check_newer(const PublicationPoint& point, net::ByteView earlier);

}  // namespace fourmap::validation
