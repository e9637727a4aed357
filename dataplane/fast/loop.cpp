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
  /// Reads the headers, and finds out which leaves they need.
  void start(const Burst& burst, std::span<rte_mbuf*> packets, Common& common) {
    frames.read(packets, burst.table.port(burst.port), common);
    frames.prefetch_some();
    if (frames.ipv4 != 0) new (&from_ipv4.value) FromIpv4(burst.table, frames, common.prefetches);
    if (frames.ipv6 != 0) new (&from_ipv6.value) FromIpv6(burst.table, frames, common.prefetches);
    frames.prefetch_some();
  }

  void finish(const Burst& burst) {
    frames.prefetch_some();
    if (frames.ipv4 != 0) from_ipv4.value.finish(burst, frames);
    if (frames.ipv6 != 0) from_ipv6.value.finish(burst, frames);
    frames.prefetch_some();
    frames.dispatch(burst);
  }

  Frames frames;
  Later<FromIpv4> from_ipv4;
  Later<FromIpv6> from_ipv6;
};

}  // namespace

// `flatten` leaves no inline function behind that the rest of the program could come to share.
[[gnu::flatten]] void run(const Burst& burst) {
  const std::span<rte_mbuf*> packets = burst.packets;
  std::array<Part, max_burst / lanes> all;
  const auto parts = std::span(all).first((packets.size() + lanes - 1) / lanes);

  // All parts start before the first finishes, so that their leaves have time to arrive.
  Common common;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    const std::size_t first = i * lanes;
    parts[i].start(burst, packets.subspan(first, std::min(lanes, packets.size() - first)), common);
  }
  for (Part& part : parts) part.finish(burst);
  if (common.drops != 0) rte_pktmbuf_free_bulk(common.dropped.data(), common.drops);
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
