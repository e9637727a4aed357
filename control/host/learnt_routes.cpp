#include "control/host/learnt_routes.hpp"

#include <algorithm>

namespace fourmap::control::host {
namespace {

constexpr int learnt_routes_in_a_step = 512;
constexpr int learnt_next_hops_in_a_step = 64;

struct OnLink {
  unsigned ifindex = 0;
  unsigned length = 0;
};

/// As Linux does it: the longest route to the gateway that needs no other gateway, but no default.
template <class Prefix>
OnLink link_of(const LinkLayer& layer, const net::PrefixMap<Prefix, RouteList>& table,
               const Prefix& host) {
  OnLink found;
  table.any_covering(host, [&](const Prefix& prefix, const RouteList& list) {
    return prefix.length() > 0 && std::ranges::any_of(list, [&](const Route& route) {
             const Target& target = layer.routes.target(route.target);
             const std::vector<Gateway> gateways = layer.routes.gateways(target);
             if (gateways.empty() || gateways.front().address || layer.is_down(target))
               return false;
             found = {gateways.front().ifindex, prefix.length()};
             return true;
           });
  });
  return found;
}

net::IpPrefix prefix_of(const net::IpAddress& address, unsigned length) {
  if (const auto* ipv4 = address.ipv4()) return net::Ipv4Prefix::containing(*ipv4, length);
  return net::Ipv6Prefix::containing(*address.ipv6(), length);
}

}  // namespace

LearntRoutes::Resolved LearntRoutes::on_link(const net::IpAddress& address, unsigned link) const {
  if (!layer_.links.is_active(link)) return {};
  return {{.link = link, .link_is_port = layer_.path_on(link).has_value()},
          NextHopKey{.target = {.gateways = {{link, address}}}},
          {address, link}};
}

/// A default route resolves nothing: it would make every next hop look good.
LearntRoutes::Resolved LearntRoutes::by_route(const net::IpAddress& address) const {
  const unsigned bits = address.ipv4() != nullptr ? net::Ipv4Address::bits : net::Ipv6Address::bits;
  for (unsigned length = bits; length > 0; --length) {
    const auto key = handlers_.route_for(prefix_of(address, length));
    if (!key) continue;
    const std::vector<Gateway> gateways = layer_.routes.gateways(key->target);
    const auto first =
        std::ranges::find_if(gateways, [](auto& each) { return each.address.has_value(); });
    if (first != gateways.end())
      return {{.length = length}, key, {*first->address, first->ifindex}};
    if (!key->fixed.empty()) return {{.length = length}, key};
    return {{Usability::unresolved, 0, length}};
  }
  return {};
}

LearntRoutes::Resolved LearntRoutes::resolve(const LearntNextHop& next_hop) const {
  const RouteTable& table = layer_.routes.routes();
  const net::IpAddress& address = next_hop.address;
  const auto* const ipv4 = address.ipv4();
  const bool scoped = ipv4 == nullptr && address.ipv6()->is_link_local();
  const auto [link, length] =
      scoped ? OnLink{next_hop.link}
      : ipv4 != nullptr
          ? link_of(layer_, table.ipv4, net::Ipv4Prefix::containing(*ipv4, 32))
          : link_of(layer_, table.ipv6, net::Ipv6Prefix::containing(*address.ipv6(), 128));
  const bool broadcast = ipv4 != nullptr && link != 0 && length < 31 && ~ipv4->value << length == 0;

  Resolved found = on_link(address, link);
  if (broadcast || layer_.links.has_address(address, scoped ? link : 0)) {
    found = {{Usability::forbidden}};  // RFC 4271 section 6.3
  } else if (!found.key && !scoped) {
    if (next_hop.link_local) found = on_link(*next_hop.link_local, next_hop.link);
    if (!found.key) found = by_route(address);
  }
  // Where Linux has no part in the ports, only the config's routes say what can be delivered.
  if (found.key ? layer_.resolve(*found.key).empty() : !layer_.uses_linux()) {
    found.resolution.usability = Usability::off_port;
  }
  if (found.resolution.link != 0 && layer_.is_dead({found.gateway.second, found.gateway.first})) {
    found.resolution.usability = Usability::unresolved;
  }
  return found;
}

LearntRoutes::Id LearntRoutes::acquire(const LearntNextHop& next_hop) {
  const Id id = next_hops_.acquire(next_hop);
  if (next_hops_.users(id) == 1) {
    by_address_.emplace(next_hop.address, id);
    static_cast<Resolved&>(next_hops_.data(id)) = resolve(next_hop);
  }
  return id;
}

void LearntRoutes::release(Id id) {
  if (next_hops_.users(id) == 1) {
    by_address_.erase({next_hops_[id].address, id});
    marked_.erase(id);
    walks_.erase(id);
  }
  next_hops_.release(id);
}

Resolution LearntRoutes::watch(const LearntNextHop& next_hop) {
  return next_hops_.data(acquire(next_hop)).resolution;
}

void LearntRoutes::count_user(const NeighbourKey& gateway, int change) {
  const int left = users_[gateway] += change;
  if (left == 0) users_.erase(gateway);
}

bool LearntRoutes::set(const net::Ipv4Prefix& prefix,
                       const std::optional<LearntNextHop>& next_hop) {
  const Id id = next_hop ? acquire(*next_hop) : 0;
  if (id != 0) {
    State& state = next_hops_.data(id);
    if (state.routes++ == 0) count_user(state.gateway, 1);
    state.prefixes.add(prefix);
  }
  const Id before = std::exchange(routes_[prefix], id);
  if (id == 0) routes_.erase(prefix);
  if (before != 0) {
    State& state = next_hops_.data(before);
    if (--state.routes == 0) count_user(state.gateway, -1);
    release(before);
  }
  return before != id;
}

std::optional<LearntRoute> LearntRoutes::find(const net::Ipv4Prefix& prefix) const {
  const Id* const id = routes_.find(prefix);
  if (id == nullptr) return std::nullopt;
  const State& state = next_hops_.data(*id);
  return LearntRoute{state.key ? &*state.key : nullptr, state.gateway.first, state.gateway.second,
                     state.routes};
}

void LearntRoutes::note(const LinkChanges& changes) {
  if (changes.links.empty() && changes.flushed.empty() && !changes.addresses) return;
  for (const auto& [address, id] : by_address_) {
    State& state = next_hops_.data(id);
    const unsigned link = state.gateway.second;
    state.dropped |= changes.links.contains(link) || changes.flushed.contains(link);
    marked_.insert(id);
  }
}

void LearntRoutes::note_route(const net::IpPrefix& prefix) {
  std::visit(
      [this]<class Address>(const net::Prefix<Address>& changed) {
        for (auto at = by_address_.lower_bound({changed.address(), 0}); at != by_address_.end();
             ++at) {
          const auto* address = std::get_if<Address>(&at->first);
          if (address == nullptr || !changed.contains(*address)) break;
          marked_.insert(at->second);
        }
      },
      static_cast<const net::IpPrefix::variant&>(prefix));
}

void LearntRoutes::update(Id id) {
  State& state = next_hops_.data(id);
  const Resolved before = std::exchange<Resolved>(state, resolve(next_hops_[id]));
  if (state.routes > 0) {
    count_user(before.gateway, -1);
    count_user(state.gateway, 1);
  }
  if (std::exchange(state.dropped, false) || before != state) {
    const Link* const old_link = layer_.links.link(before.gateway.second);
    const bool copied = old_link != nullptr && old_link->up;
    const auto [walk, is_new] = walks_.insert_or_assign(id, std::nullopt);
    state.rewrite = state.gateway.second != 0 || copied || (state.rewrite && !is_new);
  }
  if (before.resolution == state.resolution) return;
  // Copies, since the handler may let go of the next hop.
  handlers_.resolved(LearntNextHop(next_hops_[id]), Resolution(state.resolution));
}

bool LearntRoutes::step(const Concerned& concerned) {
  if (marked_.empty() && walks_.empty()) return false;
  for (int left = learnt_next_hops_in_a_step; left > 0 && !marked_.empty(); --left) {
    update(marked_.extract(marked_.begin()).value());
  }
  if (walks_.empty()) return true;
  // In turns, so that a next hop with a whole table does not hold up the others.
  auto turn = walks_.upper_bound(last_walk_);
  if (turn == walks_.end()) turn = walks_.begin();
  auto& [id, at] = *turn;
  const State& state = next_hops_.data(last_walk_ = id);
  for (int left = learnt_routes_in_a_step; left > 0; --left) {
    at = state.prefixes.next(routes_, at);
    if (!at) {
      walks_.erase(turn);
      break;
    }
    if (*routes_.find(*at) == id) concerned(*at, state.rewrite);
  }
  return true;
}

}  // namespace fourmap::control::host
