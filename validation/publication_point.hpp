// A publication point is taken whole or not at all, as its manifest lists it (RFC 9286 section 6).
#pragma once

#include "validation/chain.hpp"
#include "validation/common/bundle.hpp"

namespace fourmap::validation {

struct PublicationPoint {
  Issuer issuer;
  Manifest manifest;
  Bundle files;  ///< The manifest too.
};

using FileReader = std::function<Result<net::Bytes>(const std::string& name)>;

/// Fails unless the manifest and the CRL are valid and every listed file has its hash.
Result<PublicationPoint> load_point(const std::shared_ptr<const Authority>& authority,
                                    const FileReader& read, const Limits& limits,
                                    net::UnixTime now);

/// Fails if `point` would take us back in time from `earlier`, a manifest of the same CA.
Result<> check_newer(const PublicationPoint& point, net::ByteView earlier);

}  // namespace fourmap::validation
