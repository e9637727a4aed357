#include "control/bgp/decision.hpp"

#include <algorithm>
#include <tuple>

namespace fourmap::control::bgp {

std::uint64_t rank_of(const Attributes& attributes, net::Origin origin,
                      std::size_t carried_length) {
  const std::uint32_t preference =
      attributes.number(Attribute::local_pref).value_or(default_local_pref);
  const std::uint64_t length = attributes.as_path().length() + carried_length;
  return std::uint64_t{~preference} << 32 | std::uint64_t{std::to_underlying(origin)} << 31 |
         length << 2 | attributes.number(Attribute::origin).value_or(0);
}

std::size_t choose(const Rib& rib, std::span<const Contender> contenders) {
  if (contenders.size() == 1) return 0;
  const std::uint64_t best_rank = std::ranges::min(contenders, {}, &Contender::rank).rank;
  const auto attributes_of = [&](const Contender& contender) -> const Attributes& {
    return rib.paths[contender.path].attributes;
  };
  const auto neighbour_as = [&](const Contender& contender) {
    return attributes_of(contender).as_path().neighbour().value_or(0);
  };
  const auto med = [&](const Contender& contender) {
    return attributes_of(contender).number(Attribute::med).value_or(0);
  };

  // A MED counts only against others from the same AS.
  std::map<std::uint32_t, std::uint32_t> lowest_med;
  for (const Contender& contender : contenders) {
    if (contender.rank != best_rank) continue;
    auto& lowest = lowest_med.try_emplace(neighbour_as(contender), med(contender)).first->second;
    lowest = std::min(lowest, med(contender));
  }

  const auto order = [&](const Contender& contender) {
    const Neighbour& from = rib.neighbours.at(contender.peer);
    const Attributes& attributes = attributes_of(contender);
    const net::IpAddress::variant& address = from.config.session.address;
    return std::tuple(
        contender.rank != best_rank || med(contender) != lowest_med[neighbour_as(contender)],
        !rib.in_other_as(from),
        attributes.number(Attribute::originator_id).value_or(from.identifier.value),
        attributes.find(Attribute::cluster_list).value_or(net::ByteView{}).size(), address);
  };
  return std::ranges::min_element(contenders, {}, order) - contenders.begin();
}

}  // namespace fourmap::control::bgp
