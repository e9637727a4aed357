#include "dataplane/runtime/earlier_counts.hpp"

#include <algorithm>
#include <map>

namespace fourmap::dataplane {
namespace {

void add_traffic(BasicTraffic<std::uint64_t>& sum, const BasicTraffic<std::uint64_t>& part) {
  for (const std::size_t way : {0, 1}) {
    sum.packets[way] += part.packets[way];
    sum.bytes[way] += part.bytes[way];
  }
}

}  // namespace

void add_earlier(std::vector<Counters>& workers, const EarlierCounts& earlier) {
  for (std::size_t index = 0; index < earlier.workers.size(); ++index) {
    workers[index < workers.size() ? index : 0] += earlier.workers[index];
  }
}

void add_earlier(std::vector<PrefixTraffic>& traffic, const EarlierCounts& earlier) {
  if (earlier.traffic.empty()) return;
  std::map<std::optional<net::MappingPrefix>, std::size_t> places;
  for (std::size_t i = 0; i < traffic.size(); ++i) places.emplace(traffic[i].mapping_prefix, i);
  for (const PrefixTraffic& before : earlier.traffic) {
    const auto [place, is_new] = places.emplace(before.mapping_prefix, traffic.size());
    if (is_new) traffic.push_back({before.mapping_prefix});
    PrefixTraffic& now = traffic[place->second];
    add_traffic(now.traffic, before.traffic);
    for (const auto& [meter, part] : before.exceptions) {
      auto same = std::ranges::find(now.exceptions, meter, [](auto& each) { return each.first; });
      if (same == now.exceptions.end()) same = now.exceptions.insert(same, {meter, {}});
      add_traffic(same->second, part);
    }
  }
}

}  // namespace fourmap::dataplane
