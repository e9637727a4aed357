#include "control/bgp/importer.hpp"

#include <absl/container/inlined_vector.h>

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/import_policy.hpp"
#include "control/rules/candidate_set.hpp"
#include "io/log.hpp"

namespace fourmap::control::bgp {
namespace {

/// From one peer for one prefix, since each new one is compared with all the others.
constexpr std::size_t path_limit = 256;
constexpr std::size_t rule_limit = 1024;
constexpr std::size_t blocks_in_a_scan_step = 512;
/// For more peers than this, it is cheaper to look at every block.
constexpr std::size_t most_indexes_merged = 4;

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

bool is_from_upstream(const Rib& rib, PeerNumber peer) {
  return rib.neighbours.at(peer).config.session.role == PeerRole::external;
}

bool matches_validity(const Neighbour& from) {
  const RoutePolicy* const policy = from.config.import_filter.policy.get();
  return policy != nullptr && policy->matches_validity;
}

bool is_host_address(const net::IpAddress& address) {
  if (const auto* ipv4 = address.ipv4()) return ipv4->value >> 24 != 0 && ipv4->value >> 28 < 0xe;
  return *address.ipv6() != net::Ipv6Address{} && !address.ipv6()->is_multicast();
}

}  // namespace

Importer::Importer(Rib& rib, BestChanged best_changed, std::function<void()> wake,
                   Resolver resolver, OthersChanged others_changed)
    : rib_(rib),
      best_changed_(std::move(best_changed)),
      others_changed_(std::move(others_changed)),
      wake_(std::move(wake)),
      next_hops_(rib, std::move(resolver), wake_) {
  rib_.rules.on_validity_change(std::bind_front(&Importer::note_validity, this));
}

Importer::~Importer() { rib_.rules.on_validity_change({}); }

void Importer::apply(Neighbour& from, Update& update) {
  if (!update.announced.empty()) check_sender(from, update);
  follows_validity_ |= matches_validity(from);
  for (const Routes& routes : update.withdrawn) withdraw(from, routes);
  for (const Routes& routes : update.announced) {
    if (announce(from, routes.family, routes.nlri,
                 {update.attributes, routes.next_hop, {}, from.session}, routes.link_local,
                 update.tunnel)) {
      continue;
    }
    withdraw(from, routes);
    update.fault.raise(Outcome::treat_as_withdraw,
                       fmt::format("more than {} next hops", NextHopTracker::most_for_a_peer));
  }
}

bool Importer::has_wrong_first_as(const Neighbour& from, const Attributes& attributes) const {
  if (!rib_.in_other_as(from)) return false;
  const SessionConfig& session = from.config.session;
  const AsPath path = attributes.as_path();
  // An empty path would pass for one of our own in the ROA check, so no config allows it.
  return path.empty() || (session.enforce_first_as && path.neighbour() != session.asn);
}

void Importer::check_sender(const Neighbour& from, Update& update) const {
  if (has_wrong_first_as(from, update.attributes)) {
    update.treat_as_withdraw(
        fmt::format("the AS path does not begin with {}", from.config.session.asn));
  }
  const auto leads_nowhere = [](const Routes& routes) {
    return routes.family == Family::ipv4 && !is_host_address(routes.next_hop);
  };
  if (std::ranges::any_of(update.announced, leads_nowhere)) {
    update.treat_as_withdraw("the next hop is not the address of a host");
  }
}

bool Importer::announce(Neighbour& from, Family family, std::span<const Nlri> list, Path path,
                        const std::optional<net::Ipv6Address>& link_local, const Tunnel& tunnel) {
  const bool ipv4 = family == Family::ipv4;
  const NextHopId next_hop = ipv4 ? next_hops_.acquire(from, path.next_hop, link_local) : 0;
  if (ipv4 && next_hop == 0) return false;
  path.next_hop_id = next_hop;
  const PathId received = rib_.paths.acquire(std::move(path));
  ImportPolicy policy(rib_, from, family, received);
  for (const Nlri& nlri : list) {
    if (ipv4) {
      const Admission admission = policy.admit(nlri.ipv4, std::nullopt);
      const Ipv4Route route{admission.path, nlri.path_id, from.number,
                            admission.refusal != Refusal::none, admission.blackhole};
      has_room(rib_, nlri.ipv4, route) ? set_route(from, nlri.ipv4, route)
                                       : warn_of_limit(from, nlri.ipv4, path_limit);
      continue;
    }
    Candidate candidate = rule_key(from.number, nlri);
    candidate.rule.forwarding = tunnel.forwarding;
    candidate.rule.origin = tunnel.origin;
    policy.judge(candidate);
    rib_.rules.offered().has_room(candidate, rule_limit)
        ? offer_rule(from, candidate)
        : warn_of_limit(from, nlri.ipv4, rule_limit);
  }
  rib_.paths.release(received);
  if (ipv4) next_hops_.release(from, next_hop);
  return true;
}

void Importer::begin_adoption(Neighbour& from) {
  if (from.adoption == Adoption::none) mark_stale(from);
  follows_validity_ |= matches_validity(from);
}

bool Importer::adopt(const SavedPaths& paths) {
  Neighbour& from = *paths.from;
  const SavedAttributes& shared = *paths.shared;
  const bool ipv4 = paths.family == Family::ipv4;
  return shared.usable && from.config.session.families[paths.family] &&
         from.oldest_kept[paths.family] < from.session &&
         (ipv4 ? is_host_address(shared.next_hop) : shared.tunnel.has_value()) &&
         !has_wrong_first_as(from, shared.attributes) &&
         announce(from, paths.family, paths.nlri,
                  {shared.attributes, shared.next_hop, {}, from.session - 1}, shared.link_local,
                  shared.tunnel.value_or(Tunnel()));
}

void Importer::adopt(std::span<const net::Ipv4Prefix> blocks, std::span<const SavedPaths> paths) {
  std::set<std::tuple<PeerNumber, Family, Nlri>> obsolete;
  for (const net::Ipv4Prefix& block : blocks) {
    rib_.ipv4.for_each_of(block, [&](const Ipv4Route& each) {
      obsolete.emplace(each.peer, Family::ipv4, Nlri{block, {}, each.path_id});
    });
    rib_.rules.offered().for_each_of(block, [&](const Candidate& each) {
      if (each.source != Source::bgp) return;
      obsolete.emplace(each.peer, Family::mapping,
                       Nlri{block, each.rule.binding.mapping_prefix.prefix(), each.path});
    });
  }
  for (const SavedPaths& each : paths) {
    if (!adopt(each) || obsolete.empty()) continue;
    for (const Nlri& nlri : each.nlri) obsolete.erase({each.from->number, each.family, nlri});
  }
  for (const auto& [peer, family, nlri] : obsolete) {
    Neighbour& from = rib_.neighbours.at(peer);
    if (from.adoption != Adoption::none) withdraw(from, {family, {nlri}});
  }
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
    rib_.received.tell(key.rule.binding.block);
    let_go(from, Family::mapping, gone->tag, gone->refusal != Refusal::none);
  }
}

void Importer::offer_rule(Neighbour& from, const Candidate& candidate) {
  hold(from, Family::mapping, candidate.tag, candidate.refusal != Refusal::none);
  const auto replaced = rib_.rules.offer(candidate);
  note_received(from, Family::mapping, candidate.rule.binding.block,
                replaced ? replaced->tag : no_path, candidate.tag);
  if (replaced) {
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
    rib_.next_hops.data(rib_.paths[route.path].next_hop_id).prefixes.add(prefix);
  }
  note_received(from, Family::ipv4, prefix, replaced.path, route.path);
  if (route.blackhole || replaced.blackhole) note_blackhole(from, prefix, route);
  select(prefix, before);
  if (replaced.path != no_path) let_go(from, Family::ipv4, replaced.path, replaced.refused);
}

void Importer::note_blackhole(const Neighbour& from, const net::Ipv4Prefix& prefix,
                              const Ipv4Route& route) {
  const Candidate candidate{.rule = from.config.session.mapping->rule_for(prefix),
                            .source = Source::request,
                            .peer = from.number,
                            .path = route.path_id,
                            .tag = route.path,
                            .blackhole = true};
  route.blackhole&& route.path != no_path ? rib_.rules.offer(candidate)
                                          : rib_.rules.withdraw(candidate);
}

std::optional<Candidate> Importer::rule_of(const net::Ipv4Prefix& prefix,
                                           const std::optional<BestRoute>& best) const {
  if (!best) return std::nullopt;
  const auto& mapping = rib_.neighbours.at(best->peer).config.session.mapping;
  if (!mapping) return std::nullopt;
  const Attributes& route = rib_.paths[best->path].attributes;
  return Candidate{.rule = mapping->rule_for(prefix),
                   .source = Source::local,
                   .peer = best->peer,
                   .rank = std::max(best_learnt_rank, rank_as_rule(route, mapping->origin)),
                   .tag = best->path,
                   .tracked = true,
                   .unresolved = !rib_.is_resolved(best->path),
                   .med = med_of(route, route.as_path())};
}

void Importer::select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before,
                      bool anew) {
  next_hops_.note_routes(prefix);
  absl::InlinedVector<const Ipv4Route*, 4> routes;
  rib_.ipv4.for_each_of(prefix, [&](const Ipv4Route& route) {
    route.best = false;
    if (route.contends()) routes.push_back(&route);
  });
  std::optional<BestRoute> after;
  if (!routes.empty()) {
    absl::InlinedVector<Contender, 4> contenders;
    if (routes.size() > 1) {
      for (const Ipv4Route* route : routes)
        contenders.push_back(contender_of(rib_, prefix, *route));
    }
    const Ipv4Route& best = *routes[contenders.empty() ? 0 : choose(rib_, contenders)];
    best.best = true;
    after = {best.peer, best.path};
  }
  if (others_changed_) tell_of_others(prefix, routes);
  if (after == before && !(anew && after)) return;

  const bool resolved = after && rib_.is_resolved(after->path);
  const bool forwards = resolved && (is_from_upstream(rib_, after->peer) ||
                                     authority_of(rib_, prefix, after->peer) != Authority::barred);
  best_changed_(prefix,
                forwards ? std::optional(rib_.next_hop_of(after->path).forwarding) : std::nullopt);
  const auto rule = rule_of(prefix, after);
  if (rule) rib_.rules.offer(*rule);
  if (before && (!rule || before->peer != rule->peer)) {
    if (const auto& mapping = rib_.neighbours.at(before->peer).config.session.mapping) {
      rib_.rules.withdraw({mapping->rule_for(prefix), Source::local, before->peer});
    }
  }
  // A route that becomes no rule is announced in the same way: when the workers have it.
  if (!rule || !resolved) {
    rib_.rules.touch(prefix, resolved ? Urgency::routine : Urgency::lost_reachability);
  }
}

void Importer::tell_of_others(const net::Ipv4Prefix& prefix,
                              std::span<const Ipv4Route* const> routes) {
  std::vector<LearntNextHop> others;
  for (const Ipv4Route* route : routes) {
    if (!route->best && !is_from_upstream(rib_, route->peer) && rib_.is_resolved(route->path) &&
        authority_of(rib_, prefix, route->peer) != Authority::barred) {
      others.push_back(rib_.next_hop_of(route->path).forwarding);
    }
  }
  others_changed_(prefix, others);
}

void Importer::note_received(const Neighbour& from, Family family, const net::Ipv4Prefix& block,
                             PathId before, PathId after) const {
  if (rib_.received.empty() || (before == no_path && after == no_path)) return;
  if (before != no_path && after != no_path) {
    const Path& one = rib_.paths[rib_.as_received(before)];
    const Path& other = rib_.paths[rib_.as_received(after)];
    if (one.session >= from.oldest_kept[family] && one.next_hop == other.next_hop &&
        one.next_hop_id == other.next_hop_id && one.attributes == other.attributes) {
      return;
    }
  }
  rib_.received.tell(block);
}

void Importer::hold(Neighbour& from, Family family, PathId path, bool refused) {
  RouteCounts& counts = from.counts[family];
  ++counts.held;
  counts.refused += refused ? 1 : 0;
  counts.stale += is_stale(from, path) ? 1 : 0;
  const Path& held = rib_.paths[path];
  if (held.next_hop_id != 0) rib_.next_hops.retain(held.next_hop_id);
  if (held.received != no_path) rib_.paths.retain(held.received);
  rib_.paths.retain(path);
}

void Importer::let_go(Neighbour& from, Family family, PathId path, bool refused) {
  RouteCounts& counts = from.counts[family];
  --counts.held;
  counts.refused -= refused ? 1 : 0;
  counts.stale -= is_stale(from, path) ? 1 : 0;
  const Path& held = rib_.paths[path];
  if (held.next_hop_id != 0) next_hops_.release(from, held.next_hop_id);
  if (held.received != no_path) rib_.paths.release(held.received);
  rib_.paths.release(path);
}

void Importer::mark_stale(Neighbour& from) {
  ++from.session;
  for (RouteCounts& counts : from.counts.values) counts.stale = counts.held;
}

void Importer::drop_stale(Neighbour& from, Family family) {
  if (std::exchange(from.oldest_kept[family], from.session) == from.session) return;
  if (from.counts[family].stale == 0) return;
  std::erase_if(
      scans_, [&](const Scan& each) { return each.peer == from.number && each.family == family; });
  scans_.push_back({from.number, family});
  wake_();
}

void Importer::refilter(Neighbour& from) {
  follows_validity_ |= matches_validity(from);
  refiltering_.insert(from.number);
  refiltered_to_.reset();
  wake_();
}

void Importer::retire(Neighbour& from) {
  from.retired = true;
  refiltering_.erase(from.number);
  mark_stale(from);
  for (const Family family : session_families) drop_stale(from, family);
  forget_if_retired(from);
}

void Importer::forget_if_retired(const Neighbour& from) {
  const PeerNumber number = from.number;
  if (!from.retired || std::ranges::count(scans_, number, &Scan::peer) != 0) return;
  rib_.neighbours.erase(number);
}

bool Importer::step_urgent() {
  revalidate_some();
  const bool more = next_hops_.step([this](const net::Ipv4Prefix& prefix, NextHopId next_hop) {
    const auto best = rib_.best_route(prefix);
    select(prefix, best, best && rib_.paths[best->path].next_hop_id == next_hop);
  });
  return drop_some() || more || revalidating_ || !to_revalidate_.empty();
}

bool Importer::drop_some() {
  if (scans_.empty()) return false;
  Scan scan = scans_.front();
  scans_.pop_front();
  advance(scan) ? forget_if_retired(rib_.neighbours.at(scan.peer)) : scans_.push_back(scan);
  return true;
}

bool Importer::step_routine() {
  const auto wanted = [this](const Neighbour& each) { return refiltering_.contains(each.number); };
  for (std::size_t cost = 0; cost < blocks_in_a_scan_step && !refiltering_.empty();) {
    refiltered_to_ = next_to_refilter();
    if (!refiltered_to_) {
      refiltering_.clear();
      break;
    }
    cost += refilter_block(*refiltered_to_, wanted);
  }
  return !refiltering_.empty();
}

RuleDatabase::Cursor Importer::next_of(const Neighbour& from, Family family,
                                       const RuleDatabase::Cursor& after) const {
  return family == Family::mapping ? rib_.rules.offered().next_of(Source::bgp, from.number, after)
                                   : from.prefixes.next(rib_.ipv4, after);
}

RuleDatabase::Cursor Importer::next_of_any(const RuleDatabase::Cursor& after) const {
  return net::earlier(rib_.ipv4.next(after), rib_.rules.offered().next(after));
}

RuleDatabase::Cursor Importer::next_to_refilter() const {
  if (refiltering_.size() > most_indexes_merged) return next_of_any(refiltered_to_);
  RuleDatabase::Cursor next;
  for (const PeerNumber peer : refiltering_) {
    for (const Family family : session_families) {
      next = net::earlier(next, next_of(rib_.neighbours.at(peer), family, refiltered_to_));
    }
  }
  return next;
}

void Importer::note_validity(const net::Ipv4Prefix& range) {
  if (!follows_validity_ && !rib_.ipv4.contains(range)) {
    const auto next = rib_.ipv4.empty() ? std::nullopt : rib_.ipv4.next(range);
    if (!next || !range.covers(*next)) return;
  }
  to_revalidate_.insert(range);
  wake_();
}

void Importer::revalidate_some() {
  for (std::size_t cost = 0; cost < blocks_in_a_scan_step; ++cost) {
    if (!revalidating_) {
      revalidated_to_ = revalidating_ = to_revalidate_.next();
      if (!revalidating_) return;
      to_revalidate_.erase(*revalidating_);
    }
    const net::Ipv4Prefix block = *revalidated_to_;
    if (follows_validity_) cost += refilter_block(block, matches_validity);
    if (const auto best = rib_.best_route(block)) {
      select(block, best, !is_from_upstream(rib_, best->peer));
    }
    revalidated_to_ = next_of_any(block);
    if (!revalidated_to_ || !revalidating_->covers(*revalidated_to_)) revalidating_.reset();
  }
}

std::size_t Importer::refilter_block(const net::Ipv4Prefix& block,
                                     absl::FunctionRef<bool(const Neighbour&)> wanted) {
  std::set<PeerNumber> peers;
  rib_.ipv4.for_each_of(block, [&](const Ipv4Route& each) { peers.insert(each.peer); });
  rib_.rules.offered().for_each_of(block, [&](const Candidate& each) {
    if (each.source == Source::bgp) peers.insert(each.peer);
  });
  std::size_t cost = 1;
  for (const PeerNumber peer : peers) {
    Neighbour& from = rib_.neighbours.at(peer);
    if (!wanted(from)) continue;
    rescan_routes(from, block, true);
    rescan_rules(from, block, true);
    cost += from.config.import_filter.policy.cost();
  }
  return cost;
}

bool Importer::advance(Scan& scan) {
  Neighbour& from = rib_.neighbours.at(scan.peer);
  for (auto left = blocks_in_a_scan_step; left > 0; --left) {
    scan.at = next_of(from, scan.family, scan.at);
    if (!scan.at) break;
    scan.family == Family::mapping ? rescan_rules(from, *scan.at, false)
                                   : rescan_routes(from, *scan.at, false);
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
      ImportPolicy policy(rib_, from, Family::mapping, rule.tag);
      policy.judge(rule);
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
      ImportPolicy policy(rib_, from, Family::ipv4, route.path);
      const Admission admission = policy.admit(prefix, std::nullopt);
      const bool refused = admission.refusal != Refusal::none;
      if (admission.path == route.path && refused == route.refused &&
          admission.blackhole == route.blackhole) {
        continue;
      }
      set_route(from, prefix,
                {admission.path, route.path_id, route.peer, refused, admission.blackhole});
    }
  }
}

}  // namespace fourmap::control::bgp
