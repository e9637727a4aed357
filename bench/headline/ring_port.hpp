// A port in memory that divides its work as a NIC and its driver do. The NIC's part, which is to
// write frames into the buffers of the receive ring, is done off the clock. The driver's part is on
// it: to hand out at most 32 buffers a call, to replace them, and to free what is sent.
#pragma once

#include "bench/headline/frames.hpp"
#include "dataplane/queue/queue.hpp"

struct rte_mempool;

namespace fourmap::bench {

class RingPort final : public dataplane::Queue {
 public:
  static constexpr std::size_t descriptors = 512, most_in_a_call = 32;

  RingPort(rte_mempool* pool, FrameSource source);
  RingPort(const RingPort&) = delete;
  ~RingPort() override;

  /// Fills the ring, which must have been read to its end.
  void let_frames_arrive();

  std::size_t receive(std::span<rte_mbuf*> packets) override;
  std::size_t transmit(std::span<rte_mbuf*> packets) override;

  struct Recording {
    std::vector<net::Bytes> received, sent;
  };
  /// Copies whole frames there from now on, or with null no longer.
  void record(Recording* recording) { recording_ = recording; }
  [[nodiscard]] std::size_t sent() const { return sent_; }

 private:
  rte_mempool* pool_;
  FrameSource source_;
  std::array<rte_mbuf*, descriptors> buffers_{};
  std::array<std::uint16_t, descriptors> lengths_{};
  std::size_t next_ = descriptors, sent_ = 0;
  Recording* recording_ = nullptr;
};

}  // namespace fourmap::bench
