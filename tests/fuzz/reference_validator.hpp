// A second relying party for MOAs, written from the RFCs and docs/validator.md. It includes nothing
// of validation/: paths, signatures, CRLs and RFC 3779 are left to OpenSSL's `X509_verify_cert` and
// `CMS_verify`, which fourmap does not use.
//
// It knows no profile and no limit, so it accepts more than fourmap where objects are malformed.
#pragma once

#include <map>

#include "net/mapping.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz::reference {

/// Contents by rsync URI.
using Files = std::map<std::string, Bytes>;
/// The expiry of each binding, by its block and its mapping prefix.
using Bindings = std::map<std::pair<net::Ipv4Prefix, net::Ipv6Prefix>, net::UnixTime>;

struct Validator {
  std::string anchor_uri;
  Bytes anchor_key;  ///< A SubjectPublicKeyInfo.
  net::UnixTime now = 0;
  /// By the key and manifest URI of a CA, or by the URI of the trust anchor.
  std::map<std::string, Files> last_good;

  Bindings run(const Files& repository);
};

}  // namespace fourmap::fuzz::reference
