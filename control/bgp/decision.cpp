#include "control/bgp/decision.hpp"

#include <algorithm>

#include "control/rules/origin_validator.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr unsigned origin_type_shift = 31;
constexpr unsigned length_shift = 2;

constexpr auto step_names = std::to_array<std::string_view>(
    {"a rule that is not invalid", "usable next hop", "a rule that is not invalid",
     "higher local preference", "origin type 0", "shorter AS path", "lower ORIGIN", "lower MED",
     "eBGP over iBGP", "lower router ID", "shorter cluster list", "lower peer address",
     "lower path identifier"});

/// One number for each of those steps. The lowest wins.
using Steps = std::array<net::Ipv6Address::Number, step_names.size()>;

Steps steps_of_rank(std::uint64_t rank) {
  return {0,
          0,
          0,
          rank >> Candidate::preference_shift,
          rank >> origin_type_shift,
          rank >> length_shift,
          rank};
}

std::size_t first_difference(const Steps& one, const Steps& other) {
  const auto index = std::ranges::mismatch(one, other).in1 - one.begin();
  return std::min<std::size_t>(index, step_names.size() - 1);
}

absl::InlinedVector<Steps, 4> steps_of(const Rib& rib, std::span<const Contender> contenders) {
  const auto standing = [](const Contender& each) {
    return std::tuple(each.authority == Authority::barred, each.usability, each.authority,
                      each.rank);
  };
  const auto best = standing(std::ranges::min(contenders, {}, standing));
  const auto med = [&](const Contender& contender) {
    const Attributes& attributes = rib.paths[contender.path].attributes;
    return med_of(attributes, attributes.as_path());
  };
  LowestMeds lowest;
  for (const Contender& contender : contenders) {
    if (standing(contender) == best) lowest.add(med(contender));
  }

  absl::InlinedVector<Steps, 4> all;
  for (const Contender& contender : contenders) {
    const Neighbour& from = rib.neighbours.at(contender.peer);
    const Attributes& attributes = rib.paths[contender.path].attributes;
    const net::IpAddress& address = from.config.session.address;
    const Steps by_rank = steps_of_rank(contender.rank);
    all.push_back({contender.authority == Authority::barred ? 1U : 0U,
                   std::to_underlying(contender.usability), std::to_underlying(contender.authority),
                   by_rank[3], by_rank[4], by_rank[5], by_rank[6],
                   lowest.beats(med(contender)) ? 1U : 0U, rib.in_other_as(from) ? 0U : 1U,
                   attributes.number(Attribute::originator_id).value_or(from.identifier.value),
                   attributes.find(Attribute::cluster_list).value_or(net::ByteView{}).size(),
                   address.ipv4() != nullptr ? address.ipv4()->value : address.ipv6()->number(),
                   // Peers on two links may have one link-local address.
                   std::uint64_t{contender.peer} << 32 | contender.path_id});
  }
  return all;
}

std::uint64_t pack_rank(std::uint32_t preference, net::Origin origin, std::uint64_t length,
                        std::uint32_t route_origin) {
  return std::uint64_t{~preference} << Candidate::preference_shift |
         std::uint64_t{std::to_underlying(origin)} << origin_type_shift | length << length_shift |
         route_origin;
}

std::uint32_t local_pref_of(const Attributes& attributes) {
  return attributes.number(Attribute::local_pref).value_or(default_local_pref);
}

}  // namespace

std::uint64_t rank_of(const Attributes& attributes, net::Origin origin,
                      std::size_t carried_length) {
  return pack_rank(local_pref_of(attributes), origin,
                   attributes.as_path().length() + carried_length,
                   attributes.number(Attribute::origin).value_or(0));
}

std::uint64_t rank_as_rule(const Attributes& route, net::Origin origin) {
  return pack_rank(local_pref_of(route), origin, route.as_path().length(),
                   std::to_underlying(RouteOrigin::igp));
}

Med med_of(const Attributes& attributes, AsPath path) {
  return {attributes.number(Attribute::med).value_or(0), path.neighbour().value_or(0)};
}

Authority authority_of(const Rib& rib, const net::Ipv4Prefix& prefix, PeerNumber peer) {
  const SessionConfig& from = rib.neighbours.at(peer).config.session;
  if (!from.mapping ||
      rib.rules.validator().check(from.mapping->rule_for(prefix)).validity != Validity::invalid) {
    return Authority::not_refused;
  }
  return from.role == PeerRole::external ? Authority::invalid : Authority::barred;
}

Contender contender_of(const Rib& rib, const net::Ipv4Prefix& prefix, const Ipv4Route& route) {
  return {rank_of(rib.paths[route.path].attributes),
          route.peer,
          route.path,
          rib.next_hop_of(route.path).usability,
          route.path_id,
          authority_of(rib, prefix, route.peer)};
}

std::size_t choose(const Rib& rib, std::span<const Contender> contenders) {
  if (contenders.size() == 1) return 0;
  const auto steps = steps_of(rib, contenders);
  return std::ranges::min_element(steps) - steps.begin();
}

std::string_view deciding_step(const Rib& rib, std::span<const Contender> contenders,
                               std::size_t index) {
  const auto steps = steps_of(rib, contenders);
  const Steps& best = *std::ranges::min_element(steps);
  if (&best != &steps[index]) return step_names[first_difference(best, steps[index])];
  std::size_t last = 0;
  for (const Steps& rival : steps) {
    if (&rival != &best) last = std::max(last, first_difference(best, rival));
  }
  return step_names[last];
}

std::string_view deciding_step(std::uint64_t rank, std::uint64_t other) {
  return step_names[first_difference(steps_of_rank(rank), steps_of_rank(other))];
}

}  // namespace fourmap::control::bgp
