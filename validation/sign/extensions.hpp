// Writing the extensions of a resource certificate (RFC 6487 section 4.8).
#pragma once

#include "validation/objects/certificate.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {

Owned<AUTHORITY_KEYID> authority_key_id(const KeyId& id);

/// Adds those about the key and its use, which an identity certificate has too.
void add_key_extensions(X509* certificate, const Certificate& fields);
/// Adds all that `fields` calls for.
void add_extensions(X509* certificate, const Certificate& fields);

}  // namespace fourmap::validation
