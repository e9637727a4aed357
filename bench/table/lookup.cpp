// Compiled once for each kind of CPU, as the fast path is.
#include "bench/table/lookup.hpp"

#include "dataplane/fast/lookup.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

[[gnu::flatten]] void look_up(const Lpm& lpm, const std::uint32_t* addresses, Leaf* leaves) {
  std::array<Later<FarSearch>, Worker::burst_size / lanes> searches;
  Prefetches prefetches;
  for (std::size_t i = 0; i < searches.size(); ++i) {
    const auto some = net::load_raw<Words>(bytes_at(addresses + i * lanes, 0));
    new (&searches[i].value) FarSearch(lpm, some, prefetches);
    for (int quarter = 0; quarter < 3; ++quarter) prefetches.issue_some();
  }
  for (const auto& search : searches) {
    for_each_lane([&](std::size_t lane) {
      if (lane % 8 == 0) prefetches.issue_some();
      const Leaf leaf = search.value.leaf(lane);
      leaves[lane] = leaf != Lpm::split ? leaf : lpm.lookup(addresses[lane]);
    });
    addresses += lanes;
    leaves += lanes;
  }
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
