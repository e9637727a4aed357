// Writing the extensions of a resource certificate (RFC 6487 section 4.8).
#pragma once

#include "validation/objects/certificate.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {

Owned<AUTHORITY_KEYID> authority_key_id(const KeyId& id);

/// Adds those that `fields` calls for.
void add_extensions(X509* certificate, const Certificate& fields);

}  // namespace fourmap::validation
