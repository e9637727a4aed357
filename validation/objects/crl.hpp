// Certificate revocation lists (RFC 6487 section 5).
#pragma once

#include "validation/objects/certificate.hpp"

namespace fourmap::validation {

struct Revocation {
  LongNumber serial{};
  net::UnixTime time = 0;

  auto operator<=>(const Revocation&) const = default;
};

struct Crl {
  Name issuer;
  KeyId issuer_key_id{};
  LongNumber number{};
  net::UnixTime this_update = 0;
  net::UnixTime next_update = 0;
  std::vector<Revocation> revoked;  ///< Sorted.
  Signature signature;

  static Result<Crl> parse(net::ByteView der);
  /// Null if the serial number is not revoked.
  [[nodiscard]] const Revocation* find(const LongNumber& serial) const;
};

}  // namespace fourmap::validation
