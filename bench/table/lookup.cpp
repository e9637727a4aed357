// Compiled once for each kind of CPU, as the fast path is.
#include "bench/table/lookup.hpp"

#include "dataplane/fast/lookup.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

[[gnu::flatten]] void look_up(const Lpm& lpm, const std::uint32_t* addresses, Leaf* leaves) {
  std::array<FarSearch, Worker::burst_size / lanes> searches;
  for (std::size_t i = 0; i < searches.size(); ++i) {
    const auto some = net::load_raw<Words>(bytes_at(addresses + i * lanes, 0));
    searches[i].start(some);
    searches[i].find_slots(lpm, some);
    searches[i].prefetch<0>();
    searches[i].prefetch<1>();
  }
  for (const auto& search : searches) {
    for_each_lane([&](std::size_t lane) {
      const Leaf leaf = search.leaf(lane);
      leaves[lane] = leaf != Lpm::split ? leaf : lpm.lookup(addresses[lane]);
    });
    addresses += lanes;
    leaves += lanes;
  }
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
