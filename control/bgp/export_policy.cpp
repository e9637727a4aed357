#include "control/bgp/export_policy.hpp"

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/restore.hpp"
#include "control/bgp/wire/update.hpp"
#include "io/log.hpp"

namespace fourmap::control::bgp {
namespace {

/// A rule that fails validation goes no further. One that merely this PE cannot use does, since
/// others may (draft section 4.2, step 2).
bool worth_announcing(const Judged& candidate) {
  if (candidate.source == Source::local) return candidate.serves();
  return (candidate.source == Source::bgp || candidate.source == Source::request) &&
         candidate.serves_somewhere();
}

void add_communities(Attributes& attributes, std::initializer_list<std::uint32_t> values) {
  for (const std::uint32_t value : values) CommunityPattern::of({value}).add_to(attributes);
}

/// RFC 4360 section 6.
void drop_non_transitive_communities(Attributes& attributes) {
  constexpr std::uint8_t non_transitive = 0x40;
  net::ByteReader list(attributes.find(Attribute::extended_communities).value_or(net::ByteView{}));
  net::Bytes kept;
  while (!list.empty()) {
    const net::ByteView community = list.take(8);
    if ((community[0] & non_transitive) == 0) net::ByteWriter(kept).bytes(community);
  }
  attributes.erase(Attribute::extended_communities);
  if (!kept.empty()) attributes.set(Attribute::extended_communities, kept);
}

/// RFC 4271 section 5.1.
void leave_as(Attributes& attributes, std::uint32_t own_as) {
  using enum Attribute;
  attributes.set(as_path, attributes.as_path().prepended(own_as));
  for (const Attribute type : {med, local_pref, originator_id, cluster_list})
    attributes.erase(type);
  drop_non_transitive_communities(attributes);
}

Destination destination_of(const Judged& candidate) {
  const net::Binding& binding = candidate.rule.binding;
  return {binding.block, binding.mapping_prefix, candidate.validity};
}

net::IpAddress own_next_hop(const Rib& rib, const SessionConfig& session, Family family,
                            const Dialect& dialect, const net::IpAddress& local_address) {
  const auto* ipv4 = local_address.ipv4();
  if (family == Family::mapping) return ipv4 != nullptr ? ipv4_mapped(*ipv4) : local_address;
  if (session.next_hop) return *session.next_hop;
  if (ipv4 != nullptr || dialect.extended_next_hop) return local_address;
  return rib.config.identity.router_id;
}

}  // namespace

Audience Audience::of(const Rib& rib, const PeerConfig& peer, Family family, const Dialect& dialect,
                      const net::IpAddress& local_address) {
  return {family,
          dialect,
          peer.session.role,
          peer.session.reflector_client,
          bgp::own_next_hop(rib, peer.session, family, dialect, local_address),
          peer.export_filter};
}

ExportPolicy::~ExportPolicy() {
  for (const auto& [recipe, path] : made_) {
    if (path != no_path) rib_.paths.release(path);
  }
}

AdvertisedList ExportPolicy::routes_for(const net::Ipv4Prefix& block,
                                        std::span<const Judged> candidates) {
  AdvertisedList routes;
  if (to_.family == Family::mapping) {
    add_rules(candidates, routes);
  } else if (to_.originates(block)) {
    if (!rib_.starting) add({Kind::own_route}, {block}, routes);
  } else if (const auto recipe = route_for(block, candidates)) {
    const bool by_rule = !candidates.empty() && candidates.front().state == State::installed;
    add(*recipe, by_rule ? destination_of(candidates.front()) : Destination{block}, routes);
  }
  return routes;
}

void ExportPolicy::add_rules(std::span<const Judged> all, AdvertisedList& routes) {
  if (to_.dialect.add_path[Family::mapping] || all.size() == 1) {
    for (const Judged& candidate : all) {
      if (worth_announcing(candidate)) add_rule(candidate, routes);
    }
    return;
  }
  std::vector<Judged> candidates;
  std::ranges::copy_if(all, std::back_inserter(candidates), worth_announcing);
  // The mapping prefix is part of the NLRI, so each has a best path of its own.
  std::ranges::sort(candidates, {}, [](const Judged& candidate) {
    return std::tuple(candidate.rule.binding, candidate.blackhole, candidate.source == Source::bgp,
                      candidate.peer, candidate.path);
  });
  std::vector<Contender> contenders;
  for (auto first = candidates.begin(), last = first; first != candidates.end(); first = last) {
    contenders.clear();
    for (; last != candidates.end() && last->rule.binding == first->rule.binding; ++last) {
      // A blackhole must not displace the rule that makes its PE the owner.
      if (last->blackhole != first->blackhole) continue;
      contenders.push_back({last->rank, last->peer, last->tag, Usability::usable, last->path});
    }
    const std::size_t best = first->source != Source::bgp ? 0 : choose(rib_, contenders);
    add_rule(std::span(first, last)[best], routes);
  }
}

void ExportPolicy::add_rule(const Judged& candidate, AdvertisedList& routes) {
  const net::Rule& rule = candidate.rule;
  // Draft section 7.1: other operators map the Internet for themselves.
  // Nor does a blackhole leave the operator (RFC 7999 section 3.2).
  if ((rule.origin == net::Origin::external || candidate.blackhole) &&
      to_.role != PeerRole::internal) {
    return;
  }
  add({candidate.source == Source::local     ? Kind::own_rule
       : candidate.source == Source::request ? Kind::own_blackhole
                                             : Kind::passed_rule,
       candidate.peer,
       candidate.tag,
       rule.binding.mapping_prefix.prefix(),
       {rule.origin, rule.forwarding},
       nullptr,
       candidate.blackhole},
      destination_of(candidate), routes);
}

/// Follows the data plane: a route is announced only if its packets would be forwarded.
std::optional<ExportPolicy::Recipe> ExportPolicy::route_for(
    const net::Ipv4Prefix& block, std::span<const Judged> candidates) const {
  const bool to_outsider = to_.role == PeerRole::external;
  if (candidates.empty() || candidates.front().state != State::installed) {
    const auto best = rib_.best_route(block);
    if (!best || !rib_.is_resolved(best->path)) return std::nullopt;
    const SessionConfig& from = rib_.neighbours.at(best->peer).config.session;
    if (from.mapping || (to_outsider && from.role == PeerRole::external)) return std::nullopt;
    return Recipe{Kind::passed_route, best->peer, best->path};
  }
  const Judged& used = candidates.front();
  // The Internet is not offered back to the Internet. Static and derived rules cannot be told from
  // it, since nobody vouches for their origin type.
  const bool vouched_for = used.source == Source::local || used.source == Source::bgp;
  if (to_outsider && (used.rule.origin == net::Origin::external || !vouched_for)) {
    return std::nullopt;
  }
  if (used.source == Source::bgp) return Recipe{Kind::restored_route, used.peer, used.tag};
  if (used.tag != no_path) return Recipe{Kind::passed_route, used.peer, used.tag};
  return Recipe{Kind::own_route};
}

const Term* ExportPolicy::term_for(const Recipe& recipe, const Destination& destination) {
  const auto [entry, is_new] = runs_.try_emplace(recipe);
  if (is_new) {
    if (auto attributes = attributes_for(recipe)) {
      entry->second.emplace(*to_.filter.policy, to_.family, std::move(*attributes));
      if (recipe.kind == Kind::restored_route) {
        entry->second->add_communities_of(rib_.paths[recipe.path].attributes);
      }
    }
  }
  return entry->second ? &entry->second->term_for(destination) : nullptr;
}

void ExportPolicy::add(Recipe recipe, const Destination& destination, AdvertisedList& routes) {
  // A route that has become a rule of ours is no longer the peer's.
  const bool own = recipe.kind == Kind::own_rule || recipe.kind == Kind::own_blackhole;
  const PeerNumber source = own ? 0 : recipe.peer;
  if (source != 0 && source == passed_over_) return;
  if (to_.filter.policy.get() != nullptr) {
    const Term* const term = term_for(recipe, destination);
    if (term == nullptr || (!term->accept && !to_.originates(destination.block))) return;
    if (term->settings != Settings{}) recipe.term = term;
  }
  const auto [entry, is_new] = made_.try_emplace(recipe, no_path);
  if (is_new) {
    if (auto path = make(recipe)) entry->second = rib_.paths.acquire(std::move(*path));
  }
  const Advertised route{.path = entry->second, .source = source};
  if (route.path != no_path && std::ranges::count(routes, route) == 0) routes.push_back(route);
}

/// A reflector leaves the next hop alone (RFC 4456 section 10), if the peer can use it.
net::IpAddress ExportPolicy::next_hop_for(const Recipe& recipe) const {
  if (recipe.kind != Kind::passed_route || to_.dialect.external ||
      rib_.in_other_as(rib_.neighbours.at(recipe.peer))) {
    return to_.own_next_hop;
  }
  const net::IpAddress& original = rib_.paths[recipe.path].next_hop;
  const bool usable =
      original.ipv4() != nullptr || (to_.dialect.extended_next_hop && !is_link_local(original));
  return usable ? original : to_.own_next_hop;
}

std::optional<Path> ExportPolicy::make(const Recipe& recipe) const {
  auto attributes = attributes_for(recipe);
  if (!attributes) return std::nullopt;
  const std::uint32_t own_as = rib_.config.identity.asn;
  const net::IpAddress next_hop = next_hop_for(recipe);
  if (to_.family == Family::ipv4) attributes->erase(Attribute::tunnel_encapsulation);

  if (to_.dialect.external) {
    leave_as(*attributes, own_as);
  } else if (!attributes->find(Attribute::local_pref)) {
    attributes->set_number(Attribute::local_pref, default_local_pref);
  }
  const bool changed = recipe.term == nullptr || recipe.term->settings.apply(*attributes);
  // RFC 8326 section 4.2. The packets of what is only passed on do not come through this PE.
  if (rib_.draining && recipe.kind != Kind::passed_rule && next_hop == to_.own_next_hop) {
    CommunityPattern::of({Community::graceful_shutdown}).add_to(*attributes);
    attributes->set_number(Attribute::local_pref, 0);
  }
  if (to_.dialect.external) {
    attributes->erase(Attribute::local_pref);
  } else if (recipe.kind == Kind::restored_route || recipe.kind == Kind::own_route) {
    attributes->add(Attribute::large_communities, restored_mark(own_as));
  }
  if (!changed || !fits(*attributes, to_.dialect)) {
    log::warning("BGP peer {}: not sending routes whose {} octets of attributes exceed a message",
                 name_, attributes->wire().size());
    return std::nullopt;
  }
  return Path{std::move(*attributes), next_hop, recipe.mapping_prefix};
}

std::optional<Attributes> ExportPolicy::attributes_for(const Recipe& recipe) const {
  switch (recipe.kind) {
    case Kind::own_rule:
      return own_rule(recipe);
    case Kind::own_blackhole:
      return own_blackhole(recipe);
    case Kind::own_route:
      return Attributes::originated(RouteOrigin::igp);
    case Kind::restored_route: {
      auto route = restore_route(rib_.paths[recipe.path].attributes, rib_.config.identity.asn);
      return communities_allow(route) ? std::optional(std::move(route)) : std::nullopt;
    }
    default:
      return passed_on(recipe);
  }
}

std::optional<Attributes> ExportPolicy::own_rule(const Recipe& recipe) const {
  Attributes attributes = Attributes::originated(RouteOrigin::igp);
  recipe.tunnel.write(attributes, rib_.config.identity.numbers);
  for (const Community community : rib_.config.communities) {
    attributes.add(Attribute::communities, community.value);
  }
  if (recipe.path == no_path) return attributes;
  const Attributes& route = rib_.paths[recipe.path].attributes;
  if (!communities_allow(route) || !pack_route(route, rib_.config.identity.asn).write(attributes)) {
    return std::nullopt;
  }
  // These steer the choice among the PEs that serve one block.
  for (const Attribute type : {Attribute::local_pref, Attribute::med}) {
    if (const auto value = route.number(type)) attributes.set_number(type, *value);
  }
  return attributes;
}

/// To a PE that knows no blackholes this is a rule for one address, which leads where its block
/// does. NO_ADVERTISE on the route inside keeps such a PE from telling its IPv4 peers.
std::optional<Attributes> ExportPolicy::own_blackhole(const Recipe& recipe) const {
  auto attributes = own_rule({.tunnel = recipe.tunnel});
  add_communities(*attributes, {Community::blackhole, Community::no_export});
  Attributes route = recipe.path == no_path ? Attributes::originated(RouteOrigin::igp)
                                            : rib_.paths[recipe.path].attributes;
  add_communities(route, {Community::blackhole, Community::no_advertise});
  return pack_route(route, rib_.config.identity.asn).write(*attributes) ? attributes : std::nullopt;
}

/// RFC 4271 section 9.2, and RFC 4456 sections 6 and 8.
std::optional<Attributes> ExportPolicy::passed_on(const Recipe& recipe) const {
  const Neighbour& from = rib_.neighbours.at(recipe.peer);
  Attributes attributes = rib_.paths[recipe.path].attributes;
  if (recipe.blackhole) {
    // It goes only to the operator's own routers, whose ASes count as one, as in a confederation.
    if (attributes.lists(Attribute::communities, Community::no_advertise)) return std::nullopt;
    add_communities(attributes, {Community::no_export});
  } else if (!communities_allow(attributes)) {
    return std::nullopt;
  }
  if (to_.dialect.external || rib_.in_other_as(from)) return attributes;

  if (!from.config.session.reflector_client && !to_.reflector_client) {
    return std::nullopt;
  }
  if (!attributes.find(Attribute::originator_id)) {
    attributes.set_number(Attribute::originator_id, from.identifier.value);
  }
  attributes.add(Attribute::cluster_list, rib_.config.identity.cluster_id.value);
  return attributes;
}

bool ExportPolicy::communities_allow(const Attributes& attributes) const {
  const auto has = [&](std::uint32_t value) {
    return attributes.lists(Attribute::communities, value);
  };
  const bool stays_in_as = has(Community::no_export) || has(Community::no_export_subconfed);
  return !has(Community::no_advertise) && !(stays_in_as && to_.dialect.external);
}

}  // namespace fourmap::control::bgp
