// Traffic of many hosts and kinds, as three lists that a sender walks in step. Each list starts
// again at its end. A frame takes one entry of each, so its number alone says what it must be.
#pragma once

#include "load/hosts.hpp"
#include "load/layout.hpp"
#include "load/traffic.hpp"

namespace fourmap::load {

struct LocalHost {
  Host host;
  std::uint16_t neighbour;
};

/// All of a packet but its addresses and its mark.
struct PacketType {
  std::uint16_t size;  ///< As in `FrameSizes`.
  /// For an echo, its identifier and its sequence number.
  std::uint16_t local_port;
  std::uint16_t far_port;
  workload::Kind kind;
  std::uint8_t tcp_flags;
  std::uint8_t tos;
  bool tunnel;  ///< Where the direction leaves the forwarding type to us.
};

struct Mix {
  std::span<const Host> far;
  std::span<const LocalHost> local;
  std::span<const PacketType> types;
  /// Each trial begins at the first entries, and not at a place of its own.
  bool from_the_start = false;
};

LocalHost local_host(const Layout& layout, unsigned number);
/// Each of them once, in an order that no prefetcher can guess.
std::vector<LocalHost> shuffled_hosts(const Layout& layout);

/// Keeps the order of the sizes. With `realistic` the kinds have the workload's exact shares, and
/// the ports are random. Without it, all is UDP between two ports.
std::vector<PacketType> packet_types(const FrameSizes& sizes, bool realistic);

}  // namespace fourmap::load
