// Key rollover (RFC 6489 section 2), for each resource class of a delegated CA:
//
//   1. The new key gets a certificate, and publishes an empty manifest for the staging period.
//   2. It issues all anew, and becomes the current key. Children's certificates are replaced.
//   3. The old key's MOAs and ROAs stay a little longer, for a validator that reads the two
//      manifests at different moments. The RFC removes them in step 2.
//   4. The parent revokes the old key, and that is destroyed.
//
// Each period starts only when the server has confirmed the step before.
#pragma once

#include "validation/sign/ca.hpp"

namespace fourmap::validation::delegation {

inline constexpr net::UnixTime longest_overlap = 600;

/// Makes and stores the new keys. Talking to the parent does the rest.
Result<> start_rollover(Ca& ca, net::UnixTime staging);

/// Starts the periods that have not started. All that the CA has stored must be published.
Result<> start_periods(Ca& ca);
/// Step 2, for each key whose staging is over. Returns whether there was any.
Result<bool> activate_staged(Ca& ca);
bool period_is_over(const CaInstance& instance);

}  // namespace fourmap::validation::delegation
