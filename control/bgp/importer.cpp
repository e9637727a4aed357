#include "control/bgp/importer.hpp"

#include <absl/container/inlined_vector.h>

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/restore.hpp"
#include "io/log.hpp"

namespace fourmap::control::bgp {
namespace {

/// Among local rules for one block. Those of the config have rank 0.
constexpr std::uint64_t kernel_rank = 1;
constexpr std::uint64_t learnt_rank = 2;
/// From one peer for one IPv4 prefix, since each new one is compared with all the others.
constexpr std::size_t path_limit = 256;

bool has_room(const Rib& rib, const Ipv4RouteKey& key) {
  if (key.path_id == 0 || rib.ipv4.contains(key)) return true;
  std::size_t paths = 0;
  for (auto at = rib.ipv4.lower_bound({key.prefix, key.peer});
       at != rib.ipv4.end() && at->first.prefix == key.prefix && at->first.peer == key.peer; ++at) {
    ++paths;
  }
  return paths < path_limit;
}

/// The decoder has checked the mapping prefix.
Candidate rule_key(PeerNumber peer, const Nlri& nlri) {
  return {.rule = {{nlri.ipv4, *net::MappingPrefix::make(nlri.ipv6)}},
          .source = Source::bgp,
          .peer = peer,
          .path = nlri.path_id};
}

Refusal judge_rule(const ImportFilter& filter, const net::Binding& binding, Refusal of_path) {
  if (of_path != Refusal::none) return of_path;
  const auto covers = [&](const auto& range) {
    return range.covers(binding.mapping_prefix.prefix());
  };
  const bool in_range =
      filter.mapping_prefixes.empty() || std::ranges::any_of(filter.mapping_prefixes, covers);
  return in_range && filter.blocks.permits(binding.block) ? Refusal::none : Refusal::filtered;
}

bool is_host_address(const net::IpAddress& address) {
  if (const auto* ipv4 = address.ipv4()) return ipv4->value >> 24 != 0 && ipv4->value >> 28 < 0xe;
  return *address.ipv6() != net::Ipv6Address{} && !address.ipv6()->is_multicast();
}

}  // namespace

void Importer::apply(Neighbour& from, Update& update) {
  if (!update.announced.empty()) check_sender(from, update);
  if (const auto preference = from.config.session.local_pref) {
    update.attributes.set_number(Attribute::local_pref, *preference);
  }
  for (const Routes& routes : update.withdrawn) withdraw(from, routes);
  for (const Routes& routes : update.announced) announce(from, routes, update);
}

void Importer::check_sender(const Neighbour& from, Update& update) const {
  const SessionConfig& session = from.config.session;
  const AsPath path = update.attributes.as_path();
  // An empty path would pass for one of our own in the ROA check, so no config allows it.
  if (rib_.in_other_as(from) &&
      (path.empty() || (session.enforce_first_as && path.neighbour() != session.asn))) {
    update.treat_as_withdraw(fmt::format("the AS path does not begin with {}", session.asn));
  }
  const auto leads_nowhere = [](const Routes& routes) {
    return routes.family == Family::ipv4 && !is_host_address(routes.next_hop);
  };
  if (std::ranges::any_of(update.announced, leads_nowhere)) {
    update.treat_as_withdraw("the next hop is not the address of a host");
  }
}

Importer::Inspection Importer::inspect(const Neighbour& from, Family family,
                                       const Attributes& attributes) const {
  const Identity& self = rib_.config.identity;
  Inspection found;
  bool looped = attributes.as_path().contains(self.asn) ||
                attributes.number(Attribute::originator_id) == self.router_id.value ||
                attributes.lists(Attribute::cluster_list, self.cluster_id.value);
  if (family == Family::ipv4) {
    looped |= attributes.lists(Attribute::large_communities, restored_mark(self.asn));
  } else if (const auto carried = AttrSet::read(attributes)) {
    const AsPath path = carried->attributes.as_path();
    const bool from_elsewhere = !attributes.as_path().empty();
    looped |= path.contains(self.asn) || (from_elsewhere && carried->origin_as == self.asn);
    found.carried_length = path.length();
  }
  const auto carries = [&](Community community) {
    return attributes.lists(Attribute::communities, community.value);
  };
  if (looped) {
    found.refusal = Refusal::looped;
  } else if (std::ranges::any_of(from.config.import_filter.rejected_communities, carries)) {
    found.refusal = Refusal::filtered;
  }
  return found;
}

bool Importer::refuses_route(const Neighbour& from, const net::Ipv4Prefix& prefix) const {
  // Draft section 7.1: the operator's own blocks must not come back from the Internet.
  const bool returns =
      from.config.session.role == PeerRole::external && rib_.config.own_blocks.permits(prefix);
  return returns || !from.config.import_filter.blocks.permits(prefix);
}

void Importer::announce(Neighbour& from, const Routes& routes, const Update& update) {
  const Attributes& attributes = update.attributes;
  const Inspection inspection = inspect(from, routes.family, attributes);
  const PathId path = rib_.paths.add({attributes, routes.next_hop, {}, from.session});
  if (routes.family == Family::ipv4) {
    for (const Nlri& nlri : routes.nlri) {
      const Ipv4RouteKey key{nlri.ipv4, from.number, nlri.path_id};
      if (!has_room(rib_, key)) {
        log::warning("BGP peer {}: a path for {} is ignored: it has sent {} already",
                     from.config.name, nlri.ipv4, path_limit);
        continue;
      }
      const bool refused = inspection.refusal != Refusal::none || refuses_route(from, nlri.ipv4);
      set_route(from, key, {path, refused});
    }
  } else {
    const std::uint64_t rank = rank_of(attributes, update.tunnel.origin, inspection.carried_length);
    const AsPath as_path = attributes.as_path();
    // A path that ends in a set has no origin, and no ROA can name it (RFC 6811 section 2).
    const std::uint32_t origin_as =
        as_path.empty() ? rib_.config.identity.asn : as_path.origin().value_or(0);
    for (const Nlri& nlri : routes.nlri) {
      Candidate candidate = rule_key(from.number, nlri);
      candidate.rule.forwarding = update.tunnel.forwarding;
      candidate.rule.origin = update.tunnel.origin;
      candidate.rank = rank;
      candidate.origin_as = origin_as;
      candidate.tag = path;
      candidate.refusal =
          judge_rule(from.config.import_filter, candidate.rule.binding, inspection.refusal);
      offer_rule(from, candidate);
    }
  }
  rib_.paths.release(path);
}

void Importer::withdraw(Neighbour& from, const Routes& routes) {
  for (const Nlri& nlri : routes.nlri) {
    if (routes.family == Family::ipv4) {
      set_route(from, {nlri.ipv4, from.number, nlri.path_id}, {});
    } else if (const auto gone = rib_.rules.withdraw(rule_key(from.number, nlri))) {
      let_go(from, Family::mapping, gone->tag, gone->refusal != Refusal::none);
    }
  }
}

void Importer::offer_rule(Neighbour& from, const Candidate& candidate) {
  hold(from, Family::mapping, candidate.tag, candidate.refusal != Refusal::none);
  if (const auto replaced = rib_.rules.offer(candidate)) {
    let_go(from, Family::mapping, replaced->tag, replaced->refusal != Refusal::none);
  }
}

void Importer::set_route(Neighbour& from, const Ipv4RouteKey& key, const Ipv4Route& route) {
  const auto before = rib_.best_route(key.prefix);
  Ipv4Route replaced;
  if (route.path != no_path) {
    hold(from, Family::ipv4, route.path, route.refused);
    replaced = std::exchange(rib_.ipv4[key], route);
  } else if (const auto node = rib_.ipv4.extract(key)) {
    replaced = node.mapped();
  }
  select(key.prefix, before);
  if (replaced.path != no_path) let_go(from, Family::ipv4, replaced.path, replaced.refused);
}

void Importer::select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before) {
  absl::InlinedVector<Contender, 4> contenders;
  absl::InlinedVector<Ipv4Route*, 4> routes;
  for (auto at = rib_.ipv4.lower_bound({prefix}); at != rib_.ipv4.end(); ++at) {
    auto& [key, route] = *at;
    if (key.prefix != prefix) break;
    route.best = false;
    if (route.refused) continue;
    contenders.push_back({rank_of(rib_.paths[route.path].attributes), key.peer, route.path});
    routes.push_back(&route);
  }
  std::optional<BestRoute> after;
  if (!contenders.empty()) {
    const std::size_t best = choose(rib_, contenders);
    routes[best]->best = true;
    after = {contenders[best].peer, contenders[best].path};
  }
  if (after == before) return;

  const auto rule_of = [&](const std::optional<BestRoute>& best) -> std::optional<Candidate> {
    if (!best) return std::nullopt;
    const auto& mapping = rib_.neighbours.at(best->peer).config.session.mapping;
    if (!mapping) return std::nullopt;
    return Candidate{.rule = mapping->rule_for(prefix),
                     .source = Source::local,
                     .peer = best->peer,
                     .rank = learnt_rank,
                     .tag = best->path};
  };
  if (const auto rule = rule_of(before)) rib_.rules.withdraw(*rule);
  if (const auto rule = rule_of(after)) rib_.rules.offer(*rule);
  best_changed_(prefix, after ? std::optional(rib_.paths[after->path].next_hop) : std::nullopt);
}

void Importer::hold(Neighbour& from, Family family, PathId path, bool refused) {
  RouteCounts& counts = from.counts[family];
  ++counts.held;
  counts.refused += refused ? 1 : 0;
  counts.stale += is_stale(from, path) ? 1 : 0;
  rib_.paths.retain(path);
}

void Importer::let_go(Neighbour& from, Family family, PathId path, bool refused) {
  RouteCounts& counts = from.counts[family];
  --counts.held;
  counts.refused -= refused ? 1 : 0;
  counts.stale -= is_stale(from, path) ? 1 : 0;
  rib_.paths.release(path);
}

void Importer::mark_stale(Neighbour& from) {
  ++from.session;
  for (RouteCounts& counts : from.counts.values) counts.stale = counts.held;
}

void Importer::drop_stale(Neighbour& from, Family family) {
  if (from.counts[family].stale == 0) return;
  if (family == Family::mapping) {
    rib_.rules.withdraw_if(Source::bgp, from.number, [&](const Candidate& candidate) {
      if (!is_stale(from, candidate.tag)) return false;
      let_go(from, family, candidate.tag, candidate.refusal != Refusal::none);
      return true;
    });
    return;
  }
  std::vector<Ipv4RouteKey> stale;
  for (const auto& [key, route] : rib_.ipv4) {
    if (key.peer == from.number && is_stale(from, route.path)) stale.push_back(key);
  }
  for (const Ipv4RouteKey& key : stale) set_route(from, key, {});
}

void Importer::refilter(Neighbour& from) {
  const auto refusal_of = [&](Family family, PathId path) {
    return inspect(from, family, rib_.paths[path].attributes).refusal;
  };
  std::vector<Candidate> rules;
  if (from.counts[Family::mapping].held != 0) {
    rib_.rules.withdraw_if(Source::bgp, from.number, [&](const Candidate& candidate) {
      const Refusal refusal = judge_rule(from.config.import_filter, candidate.rule.binding,
                                         refusal_of(Family::mapping, candidate.tag));
      if (refusal != candidate.refusal) rules.emplace_back(candidate).refusal = refusal;
      return false;
    });
  }
  for (const Candidate& candidate : rules) offer_rule(from, candidate);

  std::vector<std::pair<Ipv4RouteKey, Ipv4Route>> routes;
  for (const auto& [key, route] : rib_.ipv4) {
    if (key.peer != from.number) continue;
    const bool refused =
        refusal_of(Family::ipv4, route.path) != Refusal::none || refuses_route(from, key.prefix);
    if (refused != route.refused) routes.emplace_back(key, Ipv4Route{route.path, refused});
  }
  for (const auto& [key, route] : routes) set_route(from, key, route);
}

void Importer::kernel_route(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present) {
  const auto& tables = rib_.config.kernel_tables;
  const auto found = std::ranges::find(tables, table, &KernelTableConfig::table);
  if (found == tables.end() || !found->filter.permits(prefix)) return;
  if (found->mapping.origin == net::Origin::external && rib_.config.own_blocks.permits(prefix)) {
    return;
  }
  const Candidate candidate{
      .rule = found->mapping.rule_for(prefix),
      .source = Source::local,
      .peer = static_cast<PeerNumber>(first_kernel_number + (found - tables.begin())),
      .rank = kernel_rank};
  if (present) {
    rib_.rules.offer(candidate);
  } else {
    rib_.rules.withdraw(candidate);
  }
}

void Importer::drop_kernel_routes() {
  for (std::size_t index = 0; index < rib_.config.kernel_tables.size(); ++index) {
    rib_.rules.withdraw_if(Source::local, static_cast<PeerNumber>(first_kernel_number + index),
                           [](const Candidate&) { return true; });
  }
}

}  // namespace fourmap::control::bgp
