// This folder is for encapsulation (RFC 2473): the outer header, and here the reassembly of tunnel
// packets that another maker's PE has fragmented. Each worker has a `Reassembly` of its own, which
// owns a bounded number of buffers.
//
// When those run out, the oldest packets of the heaviest circuit, PE and source make room. DPDK's
// `rte_ip_frag` cannot give up a chosen packet, so there a flood keeps the table that it has
// filled.
#pragma once

#include "dataplane/api/settings.hpp"
#include "dataplane/packet/packet.hpp"
#include "dataplane/packet/tally.hpp"
#include "dataplane/queue/fair_share.hpp"

struct rte_mbuf;
struct rte_mempool;

namespace fourmap::dataplane {

class Reassembly {
 public:
  /// So that fragments never take the buffers that other packets need. A packet counts as two at
  /// least.
  static constexpr std::uint32_t max_buffers = 512;
  static constexpr std::size_t max_fragments = 8;
  static constexpr std::uint64_t timeout_ns = 2'000'000'000;

  /// Where a fragment came in, and what its source address stands for.
  struct Sender {
    PortId port = 0;
    std::uint16_t vlan = 0;
    net::Ipv6Prefix mapping_prefix;
    net::Ipv4Address address;
  };

  Reassembly(rte_mempool* pool, Tally& tally);
  Reassembly(const Reassembly&) = delete;
  Reassembly& operator=(const Reassembly&) = delete;
  ~Reassembly();

  /// See `Sink::reassemble`. On completion `traffic_class` says CE if any fragment did (RFC 3168
  /// section 5.3).
  net::ByteView add(const Ipv6Packet& fragment, const Sender& sender, std::uint32_t& traffic_class,
                    std::uint64_t now);
  void expire(std::uint64_t now);
  [[nodiscard]] bool empty() const { return packets_.empty(); }

 private:
  using Key = std::tuple<net::Ipv6Address, net::Ipv6Address, std::uint32_t>;
  struct Piece {
    rte_mbuf* bytes;
    std::uint32_t begin, end;
  };
  struct Partial {
    Claim claim;
    std::uint64_t deadline = 0;
    std::array<Piece, max_fragments> pieces{};
    std::uint32_t count = 0;
    std::uint32_t buffers = 0;
    std::uint32_t received = 0;  ///< In bytes.
    std::uint32_t length = 0;    ///< 0 until the last fragment has come.
    bool congested = false;
    /// It takes no more fragments, and stays to refuse them (RFC 5722 section 4).
    bool failed = false;

    [[nodiscard]] std::span<const Piece> held() const { return std::span(pieces).first(count); }
    [[nodiscard]] bool fits(const Payload& fragment) const;
  };
  using Packets = absl::flat_hash_map<Key, Partial>;

  void keep(Partial& packet, const Payload& fragment);
  void charge(Partial& packet);
  /// Returns the number of fragments that it had.
  std::uint32_t release(Partial& packet);
  std::uint32_t erase(Packets::iterator packet);
  void make_room();

  rte_mempool* pool_;
  Tally& tally_;
  Packets packets_;
  std::uint32_t charged_ = 0;  ///< The sizes of all claims.
  std::uint64_t arrivals_ = 0;
  std::uint64_t next_deadline_ = 0;  ///< No packet has an earlier one.
  net::Bytes whole_;
  std::vector<Claim> claims_;
  std::vector<Packets::iterator> claimants_;
  FairShare shares_;
};

}  // namespace fourmap::dataplane
