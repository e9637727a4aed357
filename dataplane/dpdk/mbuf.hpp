// Copies between DPDK's packet buffers and plain bytes.
#pragma once

#include <initializer_list>

#include "net/bytes.hpp"

struct rte_mbuf;
struct rte_mempool;

namespace fourmap::dataplane {

/// The largest IPv6 packet behind the longest link header.
inline constexpr std::size_t max_frame_size = 0xffff + 128;

/// A new packet of these parts, chained if one buffer cannot hold it. Null if the pool runs out.
rte_mbuf* make_packet(rte_mempool* pool, std::initializer_list<net::ByteView> parts);

/// The bytes of a packet: in place, or if it is chained, as many as fit in `spare`.
net::ByteView bytes_of(const rte_mbuf* packet, std::span<std::uint8_t> spare);

}  // namespace fourmap::dataplane
