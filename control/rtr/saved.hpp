// The last authorisations as a file, for a restart while no validator answers.
//
// After a line that names the format comes a cache's whole answer to a Reset Query, and then the
// CRC-32 of all that.
#pragma once

#include "control/rtr/session.hpp"
#include "control/rules/rpki_set.hpp"
#include "io/file.hpp"

namespace fourmap::control::rtr {

net::Bytes encode_saved(const RpkiSet& rpki, net::rtr::Timing timing);
Result<Update> decode_saved(net::ByteView file);
/// Moves a file that cannot be decoded out of the way of the next save.
Result<Update> load_saved(const Path& file);

}  // namespace fourmap::control::rtr
