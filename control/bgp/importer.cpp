#include "control/bgp/importer.hpp"

#include <absl/container/inlined_vector.h>

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/restore.hpp"
#include "control/rules/candidate_set.hpp"
#include "io/log.hpp"

namespace fourmap::control::bgp {
namespace {

/// From one peer for one prefix, since each new one is compared with all the others.
constexpr std::size_t path_limit = 256;
constexpr std::size_t rule_limit = 1024;
constexpr int blocks_in_a_scan_step = 512;

bool has_room(const Rib& rib, const net::Ipv4Prefix& prefix, const Ipv4Route& route) {
  std::size_t others = 0;
  rib.ipv4.for_each_of(prefix, [&](const Ipv4Route& each) {
    others += each.peer == route.peer && each.path_id != route.path_id ? 1 : 0;
  });
  return others < path_limit;
}

void warn_of_limit(const Neighbour& from, const net::Ipv4Prefix& prefix, std::size_t limit) {
  log::warning("BGP peer {}: a path for {} is ignored: it has sent {} already", from.config.name,
               prefix, limit);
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
  const PathId path = rib_.paths.acquire(Path{attributes, routes.next_hop, {}, from.session});
  if (routes.family == Family::ipv4) {
    for (const Nlri& nlri : routes.nlri) {
      const bool refused = inspection.refusal != Refusal::none || refuses_route(from, nlri.ipv4);
      const Ipv4Route route{path, nlri.path_id, from.number, refused};
      has_room(rib_, nlri.ipv4, route) ? set_route(from, nlri.ipv4, route)
                                       : warn_of_limit(from, nlri.ipv4, path_limit);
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
      rib_.rules.offered().has_room(candidate, rule_limit)
          ? offer_rule(from, candidate)
          : warn_of_limit(from, nlri.ipv4, rule_limit);
    }
  }
  rib_.paths.release(path);
}

void Importer::withdraw(Neighbour& from, const Routes& routes) {
  for (const Nlri& nlri : routes.nlri) {
    if (routes.family == Family::ipv4) {
      set_route(from, nlri.ipv4, {.path_id = nlri.path_id, .peer = from.number});
    } else {
      withdraw_rule(from, rule_key(from.number, nlri));
    }
  }
}

void Importer::withdraw_rule(Neighbour& from, const Candidate& key) {
  if (const auto gone = rib_.rules.withdraw(key)) {
    let_go(from, Family::mapping, gone->tag, gone->refusal != Refusal::none);
  }
}

void Importer::offer_rule(Neighbour& from, const Candidate& candidate) {
  hold(from, Family::mapping, candidate.tag, candidate.refusal != Refusal::none);
  if (const auto replaced = rib_.rules.offer(candidate)) {
    let_go(from, Family::mapping, replaced->tag, replaced->refusal != Refusal::none);
  }
}

void Importer::set_route(Neighbour& from, const net::Ipv4Prefix& prefix, const Ipv4Route& route) {
  const auto before = rib_.best_route(prefix);
  Ipv4Route replaced;
  rib_.ipv4.erase_if(prefix, [&](const Ipv4Route& each) {
    const bool same = each.peer == route.peer && each.path_id == route.path_id;
    if (same) replaced = each;
    return same;
  });
  if (route.path != no_path) {
    hold(from, Family::ipv4, route.path, route.refused);
    rib_.ipv4.add(prefix, route);
    from.prefixes.add(prefix);
  }
  select(prefix, before);
  if (replaced.path != no_path) let_go(from, Family::ipv4, replaced.path, replaced.refused);
}

void Importer::select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before) {
  absl::InlinedVector<const Ipv4Route*, 4> routes;
  rib_.ipv4.for_each_of(prefix, [&](const Ipv4Route& route) {
    route.best = false;
    if (!route.refused) routes.push_back(&route);
  });
  // Between equal paths of one peer, the order of their arrival must not decide.
  std::ranges::sort(routes, {}, &Ipv4Route::path_id);
  absl::InlinedVector<Contender, 4> contenders;
  for (const Ipv4Route* route : routes) {
    const std::uint64_t rank = routes.size() == 1 ? 0 : rank_of(rib_.paths[route->path].attributes);
    contenders.push_back({rank, route->peer, route->path});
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
                     .tag = best->path,
                     .tracked = true};
  };
  best_changed_(prefix, after ? std::optional(rib_.paths[after->path].next_hop) : std::nullopt);
  const auto rule = rule_of(after);
  if (rule) rib_.rules.offer(*rule);
  if (const auto old = rule_of(before); old && (!rule || old->peer != rule->peer)) {
    rib_.rules.withdraw(*old);
  }
  // A route that becomes no rule is announced in the same way: when the workers have it.
  if (!rule) rib_.rules.touch(prefix, after ? Urgency::routine : Urgency::lost_reachability);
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
  if (std::exchange(from.oldest_kept[family], from.session) == from.session) return;
  if (from.counts[family].stale > 0) start_scan(from, family, false);
}

void Importer::refilter(Neighbour& from) {
  for (const Family family : session_families) {
    if (from.counts[family].held > 0) start_scan(from, family, true);
  }
}

void Importer::retire(Neighbour& from) {
  from.retired = true;
  mark_stale(from);
  for (const Family family : session_families) drop_stale(from, family);
  forget_if_retired(from);
}

void Importer::forget_if_retired(const Neighbour& from) {
  const PeerNumber number = from.number;
  if (!from.retired || std::ranges::count(scans_, number, &Scan::peer) != 0) return;
  rib_.neighbours.erase(number);
}

void Importer::start_scan(const Neighbour& from, Family family, bool refilter) {
  const auto running = std::ranges::find_if(
      scans_, [&](const Scan& each) { return each.peer == from.number && each.family == family; });
  if (running == scans_.end()) {
    scans_.push_back({from.number, family, refilter});
  } else {
    *running = {from.number, family, refilter || running->refilter};
  }
  wake_();
}

bool Importer::step() {
  if (scans_.empty()) return false;
  Scan scan = scans_.front();
  scans_.pop_front();
  advance(scan) ? forget_if_retired(rib_.neighbours.at(scan.peer)) : scans_.push_back(scan);
  return !scans_.empty();
}

bool Importer::advance(Scan& scan) {
  Neighbour& from = rib_.neighbours.at(scan.peer);
  const bool rules = scan.family == Family::mapping;
  for (int left = blocks_in_a_scan_step; left > 0; --left) {
    scan.at = rules ? rib_.rules.offered().next_of(Source::bgp, from.number, scan.at)
                    : from.prefixes.next(rib_.ipv4, scan.at);
    if (!scan.at) break;
    rules ? rescan_rules(from, *scan.at, scan.refilter)
          : rescan_routes(from, *scan.at, scan.refilter);
  }
  if (from.counts[Family::ipv4].held == 0) from.prefixes = {};
  return !scan.at;
}

void Importer::rescan_rules(Neighbour& from, const net::Ipv4Prefix& block, bool refilter) {
  absl::InlinedVector<Candidate, 2> rules;
  rib_.rules.offered().for_each_of(block, [&](const Candidate& each) {
    if (each.source == Source::bgp && each.peer == from.number) rules.push_back(each);
  });
  for (Candidate& rule : rules) {
    const Path& path = rib_.paths[rule.tag];
    if (path.session < from.oldest_kept[Family::mapping]) {
      withdraw_rule(from, rule);
    } else if (refilter) {
      rule.refusal = judge_rule(from.config.import_filter, rule.rule.binding,
                                inspect(from, Family::mapping, path.attributes).refusal);
      offer_rule(from, rule);
    }
  }
}

void Importer::rescan_routes(Neighbour& from, const net::Ipv4Prefix& prefix, bool refilter) {
  absl::InlinedVector<Ipv4Route, 2> routes;
  rib_.ipv4.for_each_of(prefix, [&](const Ipv4Route& each) {
    if (each.peer == from.number) routes.push_back(each);
  });
  for (Ipv4Route& route : routes) {
    const Path& path = rib_.paths[route.path];
    if (path.session < from.oldest_kept[Family::ipv4]) {
      route.path = no_path;
      set_route(from, prefix, route);
    } else if (refilter) {
      const bool refused = inspect(from, Family::ipv4, path.attributes).refusal != Refusal::none ||
                           refuses_route(from, prefix);
      if (std::exchange(route.refused, refused) != refused) set_route(from, prefix, route);
    }
  }
}

}  // namespace fourmap::control::bgp
