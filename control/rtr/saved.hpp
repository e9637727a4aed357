// The last authorisations as a file, for a restart while no validator answers.
//
// After a line that names the format comes a cache's whole answer to a Reset Query.
#pragma once

#include "control/rtr/session.hpp"
#include "control/rules/rpki_set.hpp"

namespace fourmap::control::rtr {

net::Bytes encode_saved(const RpkiSet& rpki, net::rtr::Timing timing);
Result<Update> decode_saved(net::ByteView bytes);

}  // namespace fourmap::control::rtr
