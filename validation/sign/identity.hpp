// The self-signed certificate by which the peers of a CA or publication server know it, and its
// key: RFC 8183's "BPKI trust anchor". It has nothing to do with resources.
#pragma once

#include "validation/sign/token.hpp"

namespace fourmap::validation {

struct Identity {
  PrivateKey key;
  net::Bytes certificate;

  /// Writes its two files into a directory that the caller has locked, the certificate last.
  static Result<Identity> create(const Path& directory, const std::optional<Token>& token);
  static Result<Identity> read(const Path& directory);

  /// XML in the CMS of RFC 6492 section 3.1. Each message has a key of its own, so that no two are
  /// alike, and a peer can tell a replay from a repeated question.
  [[nodiscard]] net::Bytes sign(std::string_view xml) const;
};

inline constexpr std::string_view xml_content_type = "1.2.840.113549.1.9.16.1.28";

}  // namespace fourmap::validation
