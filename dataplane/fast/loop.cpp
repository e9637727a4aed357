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

/// Space for a value that is made later, if at all. `std::optional` would clear all of it.
template <class T>
union Later {
  Later() {}
  T value;
};

struct Part {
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

  // First every lookup that may have to wait for memory is started.
  std::size_t first = 0;
  for (Part& part : parts) {
    part.frames.read(packets.subspan(first, std::min(lanes, packets.size() - first)),
                     burst.table.port(burst.port));
    if (part.frames.ipv4 != 0) new (&part.from_ipv4.value) FromIpv4(burst.table, part.frames);
    if (part.frames.ipv6 != 0) new (&part.from_ipv6.value) FromIpv6(burst.table, part.frames);
    first += lanes;
  }
  for (Part& part : parts) {
    if (part.frames.ipv4 != 0) part.from_ipv4.value.finish(burst, part.frames);
    if (part.frames.ipv6 != 0) part.from_ipv6.value.finish(burst, part.frames);
    part.frames.dispatch(burst);
  }
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
