// An in-memory port that does a driver's work and no more: it allocates and fills each buffer that
// it receives, and frees each that it sends.
#pragma once

#include "bench/worker/frames.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/queue/queue.hpp"

namespace fourmap::bench {

class TrafficPort final : public dataplane::Queue {
 public:
  /// With `oddities`, a tenth of the frames, at random places, have one of them.
  TrafficPort(const Scene& scene, Traffic traffic, std::span<const Oddity> oddities = {});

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
  void make_odd(std::span<rte_mbuf*> packets);

  dataplane::Pool pool_;
  Traffic traffic_;
  Frame frame_{};
  std::vector<Patch> patches_;
  std::vector<net::Ipv6Address> sources_;  ///< One for each patch.
  std::size_t next_ = 0;
  std::vector<Odd> odd_;
  std::vector<Odd>::const_iterator next_odd_;
  std::array<std::size_t, std::size_t(Oddity::unauthorised) + 1> counts_{};
  std::vector<net::Bytes>* recording_ = nullptr;
};

}  // namespace fourmap::bench
