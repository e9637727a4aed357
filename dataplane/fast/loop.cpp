// The fast path's loop over a burst, compiled once for each kind of CPU.
//
// Ordinary code takes one packet through all checks, and then the next. This code takes a *vector*
// of packets through each check at once: 16 with AVX-512, 8 with AVX2. One register holds the TTLs
// of all of them, another their lengths, and so on; a packet's place in the registers is its
// *lane*. One instruction then compares all TTLs (lanes.hpp).
//
// A lane cannot branch on its own. So each check gives a bit for each lane, and a lane that fails
// loses its bit in the set of good ones. It is still computed with the others, but nothing of it is
// written. At the end it goes to the slow path, untouched, which finds out the reason.
//
// A vector passes these stages:
//
//   start         Finds the frames in their buffers.                      received.hpp
//   read_link     Checks the MAC address and steps over VLAN tags.        received.hpp
//   read_headers  Loads the IP headers into vectors, and checks them.     from_ipv*.hpp
//   descend       Goes down the LPM tables, one level in each call.       lookup.hpp
//   look_up       Reads the rules; checks that the addresses may pass.    from_ipv*.hpp
//   rewrite       Computes the new headers, and has `Frames` store them.  from_ipv*.hpp
//   dispatch      Hands the frames to their ports, or to the slow path.   frames.hpp
//
// Each stage needs what the one before it has loaded, and a load takes from a dozen cycles to
// hundreds. So no stage follows another at once for the same vector. Other vectors come between,
// and the core works on those while it waits.
#include "dataplane/fast/from_ipv4.hpp"
#include "dataplane/fast/from_ipv6.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

namespace {

/// One vector of a burst, with all that its stages hand to one another. Nearly always only one
/// family has lanes in it.
struct Vector {
  void read_link(const Burst& burst) {
    frames.read_link(burst.table.port(burst.port));
    // IPv4 grows into the cache line before it, and IPv6 reaches into the next.
    if (frames.ipv4 != 0) frames.prefetch(-std::ptrdiff_t{ipv6::size});
    if (frames.ipv6 != 0) frames.prefetch(ipv6::size + ipv4::size);
  }

  void read_headers(const Burst& burst) {
    frames.apply_roles(burst.table.port(burst.port));
    if (frames.ipv4 != 0) from_ipv4.read_headers(frames);
    if (frames.ipv6 != 0) from_ipv6.read_headers(frames);
  }

  template <int Level>
  void descend(const Burst& burst) {
    if (frames.ipv4 != 0) from_ipv4.descend<Level>(burst.table);
    if (frames.ipv6 != 0) from_ipv6.descend<Level>(burst.table);
  }

  template <std::size_t Half>
  void prefetch_leaves() const {
    if (frames.ipv4 != 0) from_ipv4.rules.prefetch<Half>();
    if (frames.ipv6 != 0) from_ipv6.bindings.prefetch<Half>();
  }

  void look_up(const Burst& burst) {
    if (frames.ipv4 != 0) from_ipv4.look_up(burst, frames);
    if (frames.ipv6 != 0) from_ipv6.look_up(burst, frames);
  }

  void rewrite(const Burst& burst, Common& common) {
    if (frames.ipv4 != 0) from_ipv4.rewrite(burst, common, frames);
    if (frames.ipv6 != 0) from_ipv6.rewrite(burst, common, frames);
  }

  Frames frames;
  FromIpv4 from_ipv4;
  FromIpv6 from_ipv6;
};

// The far tables would be smaller as a compact trie. That was a tenth slower, because
// its first level then misses the cache too, before the leaf can be prefetched.

/// So many vectors take each early stage together. More would not fit the first cache.
constexpr std::size_t group = 64 / lanes;
/// A vector's far leaves are prefetched so many vectors before they are read. More prefetches at
/// once would stop the core until the memory has answered some.
constexpr std::size_t lead = (24 + lanes - 1) / lanes;

/// All that comes before `look_up`, for the vectors of these packets.
void start_group(const Burst& burst, std::span<Vector> vectors, std::span<rte_mbuf*> packets,
                 bool is_first) {
  for (std::size_t i = 0; i < vectors.size(); ++i) {
    vectors[i].frames.start(
        packets.subspan(i * lanes, std::min(lanes, packets.size() - i * lanes)));
  }
  for (Vector& vector : vectors) vector.read_link(burst);
  for (Vector& vector : vectors) vector.read_headers(burst);
  for (Vector& vector : vectors) vector.descend<0>(burst);
  for (const Vector& vector : vectors.first(is_first ? std::min(lead, vectors.size()) : 0)) {
    vector.prefetch_leaves<0>();
    vector.prefetch_leaves<1>();
  }
  for (Vector& vector : vectors) vector.descend<1>(burst);
  for (Vector& vector : vectors) vector.descend<2>(burst);
  for (Vector& vector : vectors) vector.descend<3>(burst);
}

}  // namespace

// `flatten` leaves no inline function behind that the rest of the program could come to share.
[[gnu::flatten]] void run(const Burst& burst) {
  const std::size_t count = (burst.packets.size() + lanes - 1) / lanes;
  std::array<Vector, max_burst / lanes> vectors;
  Common common;
  std::size_t started = 0;
  for (std::size_t i = 0; i <= count; ++i) {
    if (started < count && started <= i + lead) {
      start_group(burst, std::span(vectors).subspan(started, std::min(group, count - started)),
                  burst.packets.subspan(started * lanes), started == 0);
      started += group;
    }
    if (i + lead < count) vectors[i + lead].prefetch_leaves<0>();
    if (i < count) vectors[i].look_up(burst);
    if (i + lead < count) vectors[i + lead].prefetch_leaves<1>();
    if (i > 0) {
      vectors[i - 1].rewrite(burst, common);
      vectors[i - 1].frames.dispatch(burst, common);
    }
  }
  common.departures.send(burst.outbox);
  if (common.drops != 0) rte_pktmbuf_free_bulk(common.dropped.data(), common.drops);
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
