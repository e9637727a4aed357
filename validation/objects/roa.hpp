// Route origin authorisations (RFC 9582).
#pragma once

#include "validation/objects/signed_object.hpp"

namespace fourmap::validation {

struct Roa {
  static constexpr std::string_view content_type = "1.2.840.113549.1.9.16.1.24";

  /// At least one, and all with the same AS.
  std::vector<net::Roa> payloads;

  /// Checks too that the EE certificate holds the prefixes.
  static Result<Roa> parse(const SignedObject& object);
  /// Whether a ROA may list it.
  static Result<> check_prefix(const net::IpPrefix& prefix);
  /// In the canonical form of section 4.3.3.
  [[nodiscard]] net::Bytes content() const;
  /// What the EE certificate must hold.
  [[nodiscard]] Resources resources() const;
};

}  // namespace fourmap::validation
