// validation/objects/ parses RPKI objects and checks each against its profile: certificates, CRLs,
// manifests, ROAs, MOAs and TALs, and the URIs, resources and keys in them. Whether an object's
// issuer authorises it is decided in validation/chain.hpp.
//
// It owns the use of OpenSSL's ASN.1 decoder, and no state. Its results are plain values, and any
// thread may call it.
//
// This file has the CMS wrapper of manifests, ROAs and MOAs (RFC 6488).
#pragma once

#include "validation/objects/certificate.hpp"

namespace fourmap::validation {

struct SignedObject {
  std::string content_type;  ///< An OID in dotted numbers.
  net::Bytes content;
  Certificate certificate;
  /// False for a wrapper in BER, which registries have published. What is signed is DER always.
  bool is_der = true;
  bool has_signing_time = true;

  /// Checks the profile, and that the end entity's key signed the content.
  static Result<SignedObject> parse(net::ByteView bytes);
  [[nodiscard]] Result<> expect_type(std::string_view type, std::string_view what) const;
  /// Checked last, so that an object from before RFC 9589 still shows its other faults.
  [[nodiscard]] Result<> expect_signing_time() const;
};

/// The OID in the spelling that `SignedObject::content_type` has.
Result<std::string> parse_oid(std::string_view text);

}  // namespace fourmap::validation
