// This folder is for encapsulation (RFC 2473): the outer header, and here the reassembly of tunnel
// packets that another maker's PE has fragmented. Each worker has a `Reassembly` of its own, which
// owns a bounded number of buffers.
#pragma once

#include <memory>

#include "dataplane/packet/packet.hpp"
#include "dataplane/packet/tally.hpp"

struct rte_ip_frag_tbl;
struct rte_ip_frag_death_row;
struct rte_mbuf;
struct rte_mempool;

namespace fourmap::dataplane {

class Reassembly {
 public:
  static constexpr std::uint32_t max_packets = 256;
  /// So that fragments never take the buffers that other packets need.
  static constexpr std::size_t max_buffers = 512;
  static constexpr std::uint64_t timeout_ns = 2'000'000'000;

  Reassembly(rte_mempool* pool, Tally& tally);
  ~Reassembly();

  /// See `Sink::reassemble`. On completion `traffic_class` says CE if any fragment did (RFC 3168
  /// section 5.3).
  net::ByteView add(const Ipv6Packet& fragment, std::uint32_t& traffic_class, std::uint64_t now);
  void expire(std::uint64_t now);
  [[nodiscard]] bool empty() const { return buffers_ == 0; }

 private:
  struct Destroy {
    void operator()(rte_ip_frag_tbl* table) const;
  };

  /// Returns the number of fragments in it.
  std::size_t release(rte_mbuf* chain);
  void bury();

  rte_mempool* pool_;
  Tally& tally_;
  std::unique_ptr<rte_ip_frag_tbl, Destroy> table_;
  std::unique_ptr<rte_ip_frag_death_row> death_row_;
  std::size_t buffers_ = 0;
  net::Bytes whole_;
};

}  // namespace fourmap::dataplane
