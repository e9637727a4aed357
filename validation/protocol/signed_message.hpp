// validation/protocol/ reads and writes what a CA exchanges with its parent and its publication
// server: the set-up files of RFC 8183 (setup.hpp), and the messages of RFC 6492 (provisioning.hpp)
// and RFC 8181 (publication.hpp). It has no I/O, no clock and no state, and any thread may call it.
//
// This file checks the CMS around each message (RFC 6492 section 3.1). `Identity::sign` makes it.
#pragma once

#include "net/mapping.hpp"
#include "validation/objects/crypto.hpp"

namespace fourmap::validation::protocol {

struct SignedMessage {
  std::string xml;
  net::UnixTime signing_time = 0;
  /// Of the signature, so that a replay has the same one however it is wrapped.
  Digest fingerprint{};

  /// `identity` is the certificate that the sender gave at set-up.
  static Result<SignedMessage> verify(net::ByteView cms, net::ByteView identity, net::UnixTime now);
};

/// Whether it is a certificate with a key. Registries' own follow no one profile.
Result<> check_identity(net::ByteView der);

}  // namespace fourmap::validation::protocol
