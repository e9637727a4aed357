// An in-memory port that does a driver's work and no more: it allocates and fills each buffer that
// it receives, and frees each that it sends.
#pragma once

#include "bench/worker/frames.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/queue/queue.hpp"

namespace fourmap::bench {

/// What is wrong with every frame.
enum class Flood : std::uint8_t {
  none,
  unroutable,  ///< To addresses that have no rule.
  forged,      ///< From IPv4 outside the local block, or from a mapping prefix that nobody has.
  misbound,    ///< From a known mapping prefix, with a block that is bound to another.
};

/// The customers of `Mix::circuits`. Each has a /25 of the local block, and its number plus 1 as
/// its VLAN.
inline constexpr std::uint16_t many_circuits = 1000;
constexpr net::Ipv4Prefix block_of_circuit(std::uint32_t number) {
  return net::range(local_block.address().value + 128 * number, 25);
}

struct Mix {
  std::vector<Oddity> oddities;  ///< A tenth of the frames, at random places, have one of them.
  Flood flood = Flood::none;
  bool circuits = false;  ///< Each frame is of one of `many_circuits`, at random.

  auto operator<=>(const Mix&) const = default;
};

class TrafficPort final : public dataplane::Queue {
 public:
  TrafficPort(Scene& scene, Traffic traffic, const Mix& mix = {});

  std::size_t receive(std::span<rte_mbuf*> packets) override;
  std::size_t transmit(std::span<rte_mbuf*> packets) override;

  [[nodiscard]] rte_mempool* pool() const { return pool_.get(); }
  /// How many frames so far had this oddity.
  [[nodiscard]] std::size_t received(Oddity oddity) const { return counts_[std::size_t(oddity)]; }

  /// Copies what is sent from now on to `frames`, or with null no longer.
  void record(std::vector<net::Bytes>* frames) { recording_ = frames; }
  /// Starts again from this share of the way through the peers, and clears the counts.
  void rewind(double share = 0);

 private:
  /// What differs from one frame to the next. Whole frames would cost more to read from memory
  /// than to forward, and that would flatter every ratio.
  struct Patch {
    std::uint32_t ipv4;
    std::uint16_t header_checksum;
    std::uint16_t udp_checksum;
  };

  /// Stands in for the frame of one patch.
  struct Odd {
    std::size_t position;
    Oddity oddity;
    std::array<std::uint8_t, layout_of(Traffic::encapsulated).size> bytes;
  };

  template <Traffic Kind>
  void fill(std::span<rte_mbuf*> packets);
  void spread_over_circuits(std::span<rte_mbuf*> packets);
  void make_odd(std::span<rte_mbuf*> packets);

  dataplane::Pool pool_;
  Traffic traffic_;
  Frame frame_{};
  std::vector<Patch> patches_;
  std::vector<net::Ipv6Address> sources_;  ///< One for each patch.
  std::vector<std::uint16_t> circuits_;    ///< Likewise, if there are many.
  std::vector<Peer> customers_;            ///< By circuit.
  std::size_t next_ = 0;
  std::vector<Odd> odd_;
  std::vector<Odd>::const_iterator next_odd_;
  std::array<std::size_t, std::size_t(Oddity::stray) + 1> counts_{};
  std::vector<net::Bytes>* recording_ = nullptr;
};

}  // namespace fourmap::bench
