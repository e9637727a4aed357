// The fast path's loop over a burst, compiled once for each kind of CPU.
//
// It works across packets, not along them: a vector holds one header field of up to sixteen
// packets, so that a check or a checksum costs a sixteenth of an instruction for each. Every check
// clears the bit of a lane; lanes that are left are written, and the rest stay untouched for the
// slow path, which knows the reason.
#include "dataplane/fast/from_ipv4.hpp"
#include "dataplane/fast/from_ipv6.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

namespace {

struct Part {
  void start(const Burst& burst, std::span<rte_mbuf*> packets, Prefetches& prefetches) {
    frames.prefetches = &prefetches;
    frames.read(packets, burst.table.port(burst.port));
    prefetches.issue_some();
    if (frames.ipv4 != 0) new (&from_ipv4.value) FromIpv4(burst.table, frames);
    if (frames.ipv6 != 0) new (&from_ipv6.value) FromIpv6(burst.table, frames);
  }

  void descend(const BlockIndex& index) {
    if (frames.ipv4 != 0) from_ipv4.value.descend(index, *frames.prefetches);
    if (frames.ipv6 != 0) from_ipv6.value.descend(index, *frames.prefetches);
  }

  void finish(const Burst& burst, Dispatcher& dispatcher) {
    if (frames.ipv4 != 0) from_ipv4.value.finish(burst, frames);
    if (frames.ipv6 != 0) from_ipv6.value.finish(burst, frames);
    frames.dispatch(dispatcher);
  }

  Frames frames;
  Later<FromIpv4> from_ipv4;
  Later<FromIpv6> from_ipv6;
};

}  // namespace

// `flatten` leaves no inline function behind that the rest of the program could come to share.
[[gnu::flatten]] void run(const Burst& burst) {
  const std::span<rte_mbuf*> packets = burst.packets;
  std::array<Part, Worker::burst_size / lanes> all;
  const auto parts = std::span(all).first((packets.size() + lanes - 1) / lanes);

  Prefetches prefetches;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    parts[i].start(burst, packets.subspan(i * lanes, std::min(lanes, packets.size() - i * lanes)),
                   prefetches);
    parts[i].descend(burst.table.index());
    prefetches.issue_some();
  }
  Dispatcher dispatcher(burst);
  for (Part& part : parts) {
    prefetches.issue_some();
    part.finish(burst, dispatcher);
  }
  dispatcher.flush();
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
