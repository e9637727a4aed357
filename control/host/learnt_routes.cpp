#include "control/host/learnt_routes.hpp"

#include <algorithm>

namespace fourmap::control::host {
namespace {

constexpr int learnt_routes_in_a_step = 512;

/// As Linux does it: the longest route to the gateway that needs no other gateway.
template <class Prefix>
unsigned link_of(const LinkLayer& layer, const net::PrefixMap<Prefix, RouteList>& table,
                 const Prefix& host) {
  unsigned ifindex = 0;
  table.any_covering(host, [&](const Prefix& /*prefix*/, const RouteList& list) {
    return std::ranges::any_of(list, [&](const Route& route) {
      const Target& target = layer.routes.target(route.target);
      const std::vector<Gateway> gateways = layer.routes.gateways(target);
      if (gateways.empty() || gateways.front().address || layer.is_down(target)) return false;
      ifindex = gateways.front().ifindex;
      return true;
    });
  });
  return ifindex;
}

}  // namespace

unsigned LearntRoutes::resolve(const net::IpAddress& gateway) const {
  const RouteTable& table = layer_.routes.routes();
  if (const auto* ipv4 = gateway.ipv4()) {
    return link_of(layer_, table.ipv4, net::Ipv4Prefix::containing(*ipv4, 32));
  }
  // Every link has a route to these.
  if (gateway.ipv6()->is_link_local()) return 0;
  return link_of(layer_, table.ipv6, net::Ipv6Prefix::containing(*gateway.ipv6(), 128));
}

bool LearntRoutes::set(const net::Ipv4Prefix& prefix,
                       const std::optional<net::IpAddress>& gateway) {
  const Id id = gateway ? gateways_.acquire(*gateway) : 0;
  if (id != 0) {
    if (gateways_.users(id) == 1) {
      by_address_[*gateway] = id;
      gateways_.data(id).ifindex = resolve(*gateway);
    }
    gateways_.data(id).prefixes.add(prefix);
  }
  const Id before = std::exchange(routes_[prefix], id);
  if (id == 0) routes_.erase(prefix);
  if (before != 0) release(before);
  return before != id;
}

void LearntRoutes::release(Id id) {
  if (gateways_.users(id) == 1) {
    by_address_.erase(gateways_[id]);
    marked_.erase(id);
    walks_.erase(id);
  }
  gateways_.release(id);
}

std::optional<LearntRoute> LearntRoutes::find(const net::Ipv4Prefix& prefix) const {
  const Id* const id = routes_.find(prefix);
  if (id == nullptr) return std::nullopt;
  return LearntRoute{gateways_[*id], gateways_.data(*id).ifindex, gateways_.users(*id)};
}

bool LearntRoutes::uses(const NeighbourKey& gateway) const {
  const Id id = gateways_.find(gateway.first);
  return id != 0 && gateways_.data(id).ifindex == gateway.second;
}

void LearntRoutes::note(const LinkChanges& changes) {
  if (changes.links.empty() && changes.flushed.empty()) return;
  for (const auto& [address, id] : by_address_) {
    State& state = gateways_.data(id);
    state.dropped |=
        changes.links.contains(state.ifindex) || changes.flushed.contains(state.ifindex);
    marked_.insert(id);
  }
}

void LearntRoutes::note_route(const net::IpPrefix& prefix) {
  std::visit(
      [this]<class Address>(const net::Prefix<Address>& changed) {
        for (auto at = by_address_.lower_bound(changed.address()); at != by_address_.end(); ++at) {
          const auto* address = std::get_if<Address>(&at->first);
          if (address == nullptr || !changed.contains(*address)) break;
          marked_.insert(at->second);
        }
      },
      static_cast<const net::IpPrefix::variant&>(prefix));
}

bool LearntRoutes::step(const Concerned& concerned) {
  if (marked_.empty() && walks_.empty()) return false;
  int left = learnt_routes_in_a_step;
  for (; left > 0 && !marked_.empty(); --left) {
    const Id id = marked_.extract(marked_.begin()).value();
    State& state = gateways_.data(id);
    const unsigned before = std::exchange(state.ifindex, resolve(gateways_[id]));
    if (std::exchange(state.dropped, false) || before != state.ifindex) walks_[id].reset();
  }
  if (walks_.empty()) return true;
  // In turns, so that a gateway with a whole table does not hold up the others.
  auto turn = walks_.upper_bound(last_walk_);
  if (turn == walks_.end()) turn = walks_.begin();
  auto& [id, at] = *turn;
  const State& state = gateways_.data(last_walk_ = id);
  for (; left > 0; --left) {
    at = state.prefixes.next(routes_, at);
    if (!at) {
      walks_.erase(turn);
      break;
    }
    if (*routes_.find(*at) == id) concerned(*at, state.ifindex != 0);
  }
  return true;
}

}  // namespace fourmap::control::host
