// An in-memory port that does a driver's work and no more: it allocates and fills each buffer that
// it receives, and frees each that it sends.
#pragma once

#include "bench/worker/scene.hpp"
#include "dataplane/queue.hpp"

struct rte_mempool;

namespace fourmap::bench {

enum class Traffic : std::uint8_t {
  ipv4,          ///< 64-byte frames of UDP, from the local host to the peers.
  translated,    ///< Their answers, translated.
  encapsulated,  ///< Their answers, encapsulated.
};

class TrafficPort final : public dataplane::Queue {
 public:
  TrafficPort(rte_mempool* pool, const Scene& scene, Traffic traffic);

  std::size_t receive(std::span<rte_mbuf*> packets) override;
  std::size_t transmit(std::span<rte_mbuf*> packets) override;

  /// Copies what is sent from now on to `frames`, or with null no longer.
  void record(std::vector<net::Bytes>* frames) { recording_ = frames; }
  void rewind() { next_ = 0; }

 private:
  /// What differs from one frame to the next. Whole frames would cost more to read from memory
  /// than to forward, and that would flatter every ratio.
  struct Patch {
    net::Ipv6Address ipv6;
    std::uint32_t ipv4;
    std::uint16_t header_checksum;
    std::uint16_t udp_checksum;
  };

  template <Traffic Kind>
  void fill(std::span<rte_mbuf*> packets);

  rte_mempool* pool_;
  Traffic traffic_;
  alignas(64) std::array<std::uint8_t, 128> frame_{};
  std::vector<Patch> patches_;
  std::size_t next_ = 0;
  std::vector<net::Bytes>* recording_ = nullptr;
};

}  // namespace fourmap::bench
