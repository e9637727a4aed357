// A daemon's parts with no sockets, as the writer or the reader of a state stream.
#pragma once

#include "control/rtr/feed.hpp"
#include "control/rules/blackholes.hpp"
#include "control/rules/candidate_set.hpp"
#include "control/rules/origin_validator.hpp"
#include "control/saved/adopter.hpp"
#include "control/saved/encoder.hpp"
#include "io/time.hpp"
#include "tests/bgp/routing.hpp"

namespace fourmap::control::saved {

inline net::MappingPrefix pe(unsigned number) {
  return net::MappingPrefix::parse(fmt::format("2001:db8:{}00::/40", number)).value();
}

/// A peer that may say anything. Its IPv4 routes become rules under mapping prefix 1.
inline bgp::PeerConfig peer(unsigned number) {
  bgp::PeerConfig config{.name = fmt::format("peer{}", number)};
  config.session.address = net::IpAddress::parse(fmt::format("2001:db8::{}", number)).value();
  config.session.asn = 64500 + number;
  config.session.families[bgp::Family::ipv4] = config.session.families[bgp::Family::mapping] = true;
  config.session.mapping = {pe(1)};
  config.import_filter.blocks = bgp::PrefixFilter::all();
  return config;
}

class Node : public bgp::Routing {
 public:
  explicit Node(const std::vector<bgp::PeerConfig>& peers = {peer(1), peer(2)}) {
    rib.config.identity = {.asn = 64500, .router_id = {1}, .cluster_id = {1}};
    for (const auto& each : peers) peerings.emplace_back(rib, importer, exporter, each);
    feed.hold();
    feed.configure({.caches = {{"127.0.0.1", 1}}});
  }

  Parts parts() { return {rules, blackholes, &feed, &importer}; }

  /// With mapping prefix 0, an IPv4 route. With origin 0, a withdrawal.
  void receive(std::size_t index, const net::Ipv4Prefix& block, unsigned prefix,
               std::uint32_t origin, std::uint32_t path_id = 0) {
    bgp::Peering& from = peerings.at(index);
    const bgp::SessionConfig& session = from.config().session;
    bgp::Update update{.attributes = bgp::Attributes::originated(bgp::RouteOrigin::igp)};
    update.attributes.set(bgp::Attribute::as_path,
                          bgp::AsPath(bgp::AsPath().prepended(origin)).prepended(session.asn));
    bgp::Routes routes{bgp::Family::ipv4, {{block, {}, path_id}}, session.address};
    if (origin % 2 == 0) routes.link_local = net::Ipv6Address::parse("fe80::1").value();
    if (prefix != 0) {
      routes.family = bgp::Family::mapping;
      routes.nlri[0].ipv6 = pe(prefix).prefix();
      update.tunnel.forwarding = static_cast<net::Forwarding>(origin % 3);
      update.tunnel.write(update.attributes, {});
    }
    (origin != 0 ? update.announced : update.withdrawn).push_back(routes);
    from.receive(update, {});
  }

  /// Feeds a piece, and runs the scheduler until it is applied.
  Result<> adopt(Adopter& adopter, net::ByteView bytes) {
    std::optional<Result<>> result;
    if (auto fed = adopter.feed(bytes); !fed) return fed;
    adopter.when_applied([&](const Result<>& applied) { result = applied; });
    while (!result) scheduler.run_now(1);
    return *result;
  }
  Result<> adopt(net::ByteView stream, std::optional<net::UnixTime> written = std::nullopt) {
    Adopter adopter(scheduler, parts(), written);
    return adopt(adopter, stream);
  }

  net::Bytes encode() {
    net::Bytes stream;
    for (Encoder encoder(parts()); encoder.step(stream);) {
    }
    return stream;
  }

  /// A line for each input that the node holds.
  [[nodiscard]] std::set<std::string> inputs() const {
    std::set<std::string> lines;
    const RpkiSet& rpki = rules.validator().rpki();
    for (RpkiSet::Cursor at; (at = rpki.next_block(at));) {
      rpki.for_each_of(*at, [&](const net::Authorisation& each) {
        lines.insert(fmt::format("moa {} {} {}", *at, each.binding.mapping_prefix, each.expires));
      });
    }
    for (RpkiSet::RoaCursor at; (at = rpki.next_roa_prefix(at));) {
      rpki.for_each_roa_of(*at, [&](const net::Roa& each) {
        lines.insert(fmt::format("roa {} {} {}", *at, each.max_length, each.asn));
      });
    }
    for (RpkiSet::Cursor at; (at = rib.ipv4.next(at));) {
      rib.ipv4.for_each_of(*at, [&](const bgp::Ipv4Route& each) {
        const auto& link_local = rib.next_hops[rib.paths[each.path].next_hop_id].link_local;
        lines.insert(fmt::format("route {} {} {} {}", *at, each.path_id, link_local.has_value(),
                                 describe(each.peer, each.path)));
      });
    }
    for (RpkiSet::Cursor at; (at = rules.offered().next(at));) {
      rules.offered().for_each_of(*at, [&](const Candidate& each) {
        if (each.source != Source::bgp) return;
        lines.insert(fmt::format("rule {} {} {} {} {}", *at, each.rule.binding.mapping_prefix,
                                 name(each.rule.forwarding), each.path,
                                 describe(each.peer, each.tag)));
      });
    }
    for (RpkiSet::Cursor at; (at = blackholes.next(at));) {
      lines.insert(fmt::format("blackhole {} {}", *at,
                               blackholes.rule_of(at->address()).binding.mapping_prefix));
    }
    return lines;
  }

  io::Loop loop;
  io::Scheduler scheduler{loop};
  Blackholes blackholes{loop, rules};
  rtr::Feed feed{loop, scheduler, rules, {.loaded = [] {}}};
  std::deque<bgp::Peering> peerings;

 private:
  [[nodiscard]] std::string describe(bgp::PeerNumber from, bgp::PathId id) const {
    const bgp::Path& path = rib.paths[rib.as_received(id)];
    return fmt::format("{} {} {:02x}", rib.neighbours.at(from).config.name, path.next_hop,
                       fmt::join(path.attributes.wire(), ""));
  }
};

}  // namespace fourmap::control::saved
