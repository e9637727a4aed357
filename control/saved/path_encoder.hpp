// The records of BGP: peers, attributes, and the paths of each block as their peers sent them.
#pragma once

#include "control/bgp/rib.hpp"
#include "control/saved/follower.hpp"

namespace fourmap::control::saved {

class PathEncoder {
 public:
  PathEncoder(bgp::Rib& rib, std::function<void()> changed);

  /// True if there is more.
  bool step(net::Bytes& out);

 private:
  struct Peer {
    bgp::ScopedAddress address;
    std::uint32_t asn = 0;
    bool in_other_as = false;
    net::Ipv4Address identifier;
    bgp::Time stale_until;

    bool operator==(const Peer&) const = default;
  };

  void encode_peers(net::Bytes& out);
  /// Returns the number of paths.
  std::size_t encode_block(const net::Ipv4Prefix& block, net::Bytes& out);
  void define_slot(bgp::PathId slot, net::Bytes& out);

  const bgp::Rib& rib_;
  Follower<net::Ipv4Prefix> blocks_;
  std::map<bgp::PeerNumber, Peer> peers_;  ///< As the reader has them.
  /// A slot is the number of a path in the RIB, which gives it out again. A hash of what the reader
  /// has in each tells when that has happened, without keeping old paths alive.
  std::vector<std::size_t> slots_;
  net::Bytes body_;
  Subscription subscription_;
};

}  // namespace fourmap::control::saved
