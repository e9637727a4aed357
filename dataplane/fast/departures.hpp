// Sorts the finished frames of a burst by port, and keeps their order.
#pragma once

#include "dataplane/fast/fast_path.hpp"
#include "dataplane/fast/lanes.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

class Departures {
 public:
  Departures() {}  // NOLINT(modernize-use-equals-default): that would clear the array.

  /// At most one call for each vector of a burst may come between two of `send`.
  void add(rte_mbuf* const* packets, const Words& ports, Bits which) {
    if (which == 0) return;
    Waiting& added = waiting_[count_++];
    added.ports = ports;
    added.packets = packets;
    added.which = which;
  }

  /// Takes one pass for each port, with no branch that depends on a packet.
  void send(Outbox& outbox) {
    for (auto left = std::span(waiting_).first(std::exchange(count_, 0)); !left.empty();) {
      const std::uint32_t port = left[0].ports[std::countr_zero(left[0].which)];
      outbox.add_some(static_cast<PortId>(port), left.size() * lanes, [=](rte_mbuf** to) {
        for (Waiting& vector : left) {
          const Bits same = vector.which & bits(vector.ports == port);
          compress(vector.packets, same, to);
          to += std::popcount(same);
          vector.which &= ~same;
        }
        return to;
      });
      while (!left.empty() && left[0].which == 0) left = left.subspan(1);
    }
  }

 private:
  struct Waiting {
    Words ports;
    rte_mbuf* const* packets;
    Bits which;
  };

  std::array<Waiting, max_burst / lanes> waiting_;
  std::size_t count_ = 0;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
