// The last authorisations as a file, for a restart while no validator answers.
//
// After a line that names the format comes a cache's whole answer to a Reset Query, and then the
// CRC-32 of all that.
#pragma once

#include "control/rtr/session.hpp"
#include "control/rules/rpki_set.hpp"
#include "io/file.hpp"

namespace fourmap::control::rtr {

/// Makes the file a few thousand records at a time. The set may change between steps.
class SavedEncoder {
 public:
  SavedEncoder(const RpkiSet& rpki, net::rtr::Timing timing);
  /// The whole file, after the last step.
  std::optional<net::Bytes> step();

 private:
  const RpkiSet& rpki_;
  net::rtr::Timing timing_;
  net::Bytes out_;
  std::uint32_t crc_ = 0;
  std::size_t summed_ = 0;  ///< How much of `out_` the CRC covers.
  bool roas_done_ = false;
  RpkiSet::RoaCursor roa_;
  RpkiSet::Cursor block_;
};

net::Bytes encode_saved(const RpkiSet& rpki, net::rtr::Timing timing);
Result<Update> decode_saved(net::ByteView file);
/// Moves a file that cannot be decoded out of the way of the next save.
Result<Update> load_saved(const Path& file);

}  // namespace fourmap::control::rtr
