// Writes the samples and datagrams of sFlow version 5, in XDR (RFC 4506).
#pragma once

#include "dataplane/api/edge.hpp"
#include "net/bytes.hpp"

namespace fourmap::control::sflow {

/// The interface index of a circuit. It depends on nothing that a reload may change, and people can
/// read it: 20010 is VLAN 10 of the second port.
constexpr std::uint32_t if_index(dataplane::CircuitKey key) {
  return ((key >> 12) + 1) * 10'000 + (key & 0xfff);
}

/// What a collector is told of each data source, to detect loss and to scale by. All wrap.
struct SourceState {
  std::uint32_t flow_samples = 0;
  std::uint32_t pool = 0;  ///< The packets that the samples stand for.
  std::uint32_t drops = 0;
  std::uint32_t counter_samples = 0;
};

/// The circuit that the packet came in by, or 0 for the PE itself.
std::uint32_t source_of(const dataplane::Sample& sample);
net::Bytes flow_sample(const dataplane::Sample& sample, const SourceState& source);

struct Interface {
  const dataplane::Circuit& circuit;
  std::uint64_t bits_per_second = 0;  ///< 0 if unknown.
  bool up = false;
  dataplane::CircuitCount in, out;
};
net::Bytes counter_sample(const Interface& interface, const SourceState& source);

/// Gathers samples until they fill a datagram.
class Datagram {
 public:
  /// With UDP and IPv6 it fits the smallest MTU of IPv6.
  static constexpr std::size_t max_size = 1232;

  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] bool has_room_for(net::ByteView sample) const;
  void add(net::ByteView sample);
  /// Begins the next one.
  net::Bytes take(const net::IpAddress& agent, std::uint32_t uptime_ms);

 private:
  net::Bytes samples_;
  std::uint32_t count_ = 0;
  std::uint32_t sequence_ = 0;
};

}  // namespace fourmap::control::sflow
