#include "control/bgp/next_hop_tracker.hpp"

#include "control/bgp/decision.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr int routes_of_next_hops_in_a_step = 512;
constexpr int next_hops_resolved_in_a_step = 128;

}  // namespace

NextHopId NextHopTracker::acquire(Neighbour& from, const net::IpAddress& address,
                                  const std::optional<net::Ipv6Address>& link_local) {
  const NextHopId id = rib_.next_hops.acquire({from.number, address, link_local});
  if (rib_.next_hops.users(id) > 1) return id;
  if (from.next_hops == most_for_a_peer) {
    rib_.next_hops.release(id);
    return 0;
  }
  ++from.next_hops;
  by_peer_.emplace(from.number, id);
  watch(id, from.link);
  resolve(id);
  return id;
}

void NextHopTracker::release(Neighbour& from, NextHopId id) {
  if (rib_.next_hops.users(id) == 1) {
    --from.next_hops;
    unwatch(id);
    by_peer_.erase({from.number, id});
    marked_.erase(id);
    walks_.erase(id);
  }
  rib_.next_hops.release(id);
}

void NextHopTracker::watch(NextHopId id, unsigned peers_link) {
  const NextHop& next_hop = rib_.next_hops[id];
  LearntNextHop& watched = rib_.next_hops.data(id).watched;
  const bool needs_link = next_hop.link_local || is_link_local(next_hop.address);
  watched = {next_hop.address, next_hop.link_local, needs_link ? peers_link : 0};
  watched_.emplace(watched, id);
  set_by_host(id, resolver_.watch(watched));
}

void NextHopTracker::unwatch(NextHopId id) {
  const LearntNextHop& watched = rib_.next_hops.data(id).watched;
  if (const auto* ipv4 = watched.address.ipv4()) indirect_.erase({*ipv4, id});
  watched_.erase({watched, id});
  resolver_.unwatch(watched);
}

void NextHopTracker::set_by_host(NextHopId id, const Resolution& resolution) {
  rib_.next_hops.data(id).by_host = resolution;
  const auto* const ipv4 = rib_.next_hops[id].address.ipv4();
  if (ipv4 == nullptr) return;
  if (resolution.link == 0 && resolution.usability != Usability::forbidden) {
    indirect_.emplace(*ipv4, id);
  } else {
    indirect_.erase({*ipv4, id});
  }
}

void NextHopTracker::resolved(const LearntNextHop& next_hop, const Resolution& resolution) {
  for (auto at = watched_.lower_bound({next_hop, 0}); at != watched_.end() && at->first == next_hop;
       ++at) {
    const NextHopId id = at->second;
    // Whether its routes can resolve others may have changed, even if nothing else has.
    if (rib_.next_hops.data(id).by_host.link != resolution.link) walks_[id].reset();
    set_by_host(id, resolution);
    marked_.insert(id);
    wake_();
  }
}

void NextHopTracker::set_link(Neighbour& from, const Resolution& address) {
  from.link_is_port = address.link_is_port;
  if (std::exchange(from.link, address.link) == address.link) return;
  for (auto at = by_peer_.lower_bound({from.number, 0});
       at != by_peer_.end() && at->first == from.number; ++at) {
    unwatch(at->second);
    watch(at->second, from.link);
    marked_.insert(at->second);
    wake_();
  }
}

void NextHopTracker::note_routes(const net::Ipv4Prefix& prefix) {
  if (prefix.length() == 0) return;
  for (auto at = indirect_.lower_bound({prefix.address(), 0});
       at != indirect_.end() && prefix.contains(at->first); ++at) {
    if (marked_.insert(at->second).second) wake_();
  }
}

NextHopId NextHopTracker::direct_route(const net::Ipv4Prefix& prefix, PeerRole role) const {
  std::vector<Contender> contenders;
  rib_.ipv4.for_each_of(prefix, [&](const Ipv4Route& route) {
    // Or else a customer could have its block sent to an upstream, by naming any address there.
    const bool same_role = rib_.neighbours.at(route.peer).config.session.role == role;
    const bool direct =
        rib_.next_hop_of(route.path).by_host.link != 0 && rib_.is_resolved(route.path);
    if (!route.contends() || !same_role || !direct) return;
    const Contender contender = contender_of(rib_, prefix, route);
    if (contender.authority != Authority::barred) contenders.push_back(contender);
  });
  if (contenders.empty()) return 0;
  return rib_.paths[contenders[choose(rib_, contenders)].path].next_hop_id;
}

bool NextHopTracker::resolve(NextHopId id) {
  const NextHop& next_hop = rib_.next_hops[id];
  NextHopState& state = rib_.next_hops.data(id);
  const Neighbour& from = rib_.neighbours.at(next_hop.peer);
  const PeerRole role = from.config.session.role;
  const NextHopState* through = &state;
  const auto* const ipv4 = next_hop.address.ipv4();
  if (ipv4 != nullptr && indirect_.contains({*ipv4, id})) {
    for (unsigned length = net::Ipv4Address::bits; length > state.by_host.length; --length) {
      if (const NextHopId direct = direct_route(net::Ipv4Prefix::containing(*ipv4, length), role)) {
        through = &rib_.next_hops.data(direct);
        break;
      }
    }
  }
  const auto before = std::pair(state.usability, state.forwarding);
  // RFC 4271 section 6.3. A peer that only controls others, from off the ports, is not held to it.
  const bool strays = rib_.in_other_as(from) && role != PeerRole::internal && from.link_is_port &&
                      state.by_host.link != 0 && state.by_host.link != from.link;
  state.usability = strays ? Usability::forbidden : through->by_host.usability;
  state.forwarding = through->watched;
  return before != std::pair(state.usability, state.forwarding);
}

bool NextHopTracker::step(const Concerned& concerned) {
  if (marked_.empty() && walks_.empty()) return false;
  for (int left = next_hops_resolved_in_a_step; left > 0 && !marked_.empty(); --left) {
    const NextHopId id = marked_.extract(marked_.begin()).value();
    if (resolve(id)) walks_[id].reset();
  }
  // In turns, so that a next hop with a whole table does not hold up the others.
  for (int left = routes_of_next_hops_in_a_step; left > 0 && !walks_.empty();) {
    auto turn = walks_.upper_bound(last_walk_);
    if (turn == walks_.end()) turn = walks_.begin();
    auto& [id, at] = *turn;
    // A link that fails takes a session with it, and one pass over its routes is enough.
    if (rib_.neighbours.at(rib_.next_hops[id].peer).loses_all(Family::ipv4)) {
      walks_.erase(turn);
      --left;
      continue;
    }
    const net::Ipv4Index& prefixes = rib_.next_hops.data(last_walk_ = id).prefixes;
    for (; left-- > 0 && (at = prefixes.next(rib_.ipv4, at));) concerned(*at, id);
    if (!at) walks_.erase(turn);
  }
  return true;
}

}  // namespace fourmap::control::bgp
