// Reads the records of BGP, and hands the importer each block's paths.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "control/bgp/importer.hpp"

namespace fourmap::control::saved {

class PathAdopter {
 public:
  /// `written` is as for the `Adopter`.
  PathAdopter(bgp::Importer& importer, std::optional<net::UnixTime> written)
      : importer_(importer), rib_(importer.rib()), written_(written) {}

  /// Each takes the body of a record, and leaves `ok()` false if that is damaged.
  void read_peer(net::ByteReader& in);
  void read_attributes(net::ByteReader& in);
  void read_paths(net::ByteReader& in);

 private:
  /// Null if the paths of the writer's peer with this number are left out.
  bgp::Neighbour* neighbour_of(bgp::PeerNumber number);

  bgp::Importer& importer_;
  bgp::Rib& rib_;
  std::optional<net::UnixTime> written_;
  /// From the writer's numbers to ours.
  absl::flat_hash_map<bgp::PeerNumber, bgp::PeerNumber> peers_;
  absl::flat_hash_map<std::uint32_t, bgp::SavedAttributes> slots_;
};

}  // namespace fourmap::control::saved
