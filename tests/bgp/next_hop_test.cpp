// The next hops of IPv4 routes: their forms on the wire, and their part in the choice of a route.
#include "tests/bgp/speaker.hpp"

namespace fourmap::control::bgp {
namespace {

class NextHops : public Speaker {
 protected:
  /// The host's answer, from now on.
  void host_says(std::string_view address, Resolution resolution) {
    const LearntNextHop next_hop{net::IpAddress::parse(address).value()};
    resolutions[next_hop] = resolution;
    importer.next_hops().resolved(next_hop, resolution);
  }
  void route(Remote& from, std::string_view ipv4, std::string_view next_hop,
             std::size_t length = 1) {
    Update update{
        .announced = {{Family::ipv4, {{block(ipv4)}}, net::IpAddress::parse(next_hop).value()}},
        .attributes = via(std::vector(length, from.peering->config().session.asn))};
    from.peering->receive(update, {});
  }
  std::string gateway(std::string_view ipv4) {
    settle();
    const auto& found = kernel[block(ipv4)];
    return found ? found->to_string() : "none";
  }

  static constexpr Resolution unresolved{Usability::unresolved};
  static constexpr Resolution on_link{.link = 2};
  static constexpr std::string_view prefix = "198.51.100.0/24";
};

TEST_F(NextHops, AUsableOneBeatsAnyOtherAttribute) {
  Remote& near = add_ipv4_peer(64510, "customer", "local-pref = 500");
  Remote& far = add_ipv4_peer(64511, "customer");
  const Remote& pe = add_peer(own_as);
  authorise(prefix, 1);
  host_says("10.0.0.1", unresolved);
  route(near, prefix, "10.0.0.1");
  EXPECT_EQ(states_of(prefix), std::vector<std::string>{"1 no-route"});
  EXPECT_EQ(pe.table.size() + far.table.size(), 0);
  route(far, prefix, "10.0.0.2", 5);
  EXPECT_EQ(gateway(prefix), "10.0.0.2");
  host_says("10.0.0.1", {Usability::off_port, 9});
  EXPECT_EQ(gateway(prefix), "10.0.0.2");
  host_says("10.0.0.1", on_link);
  EXPECT_EQ(gateway(prefix), "10.0.0.1");
  host_says("10.0.0.1", unresolved);
  host_says("10.0.0.2", unresolved);
  EXPECT_EQ(gateway(prefix), "none");
  EXPECT_EQ(pe.table.size(), 0);
}

TEST_F(NextHops, OneIsResolvedByADirectRouteOfTheSameRoleAndNeverByADefault) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  Remote& upstream = add_ipv4_peer(64511, "external");
  host_says("203.0.113.1", unresolved);
  route(customer, prefix, "203.0.113.1");
  route(customer, "0.0.0.0/0", "10.0.0.1");
  route(upstream, "203.0.113.0/25", "10.0.0.2");
  EXPECT_EQ(gateway(prefix), "none");
  route(customer, "203.0.113.0/24", "10.0.0.1");
  EXPECT_EQ(gateway(prefix), "10.0.0.1");
  host_says("203.0.113.1", {.length = 24});
  EXPECT_EQ(gateway(prefix), "203.0.113.1") << "the host's route is as long";
  host_says("203.0.113.1", {.length = 16});
  EXPECT_EQ(gateway(prefix), "10.0.0.1");
  host_says("203.0.113.1", unresolved);
  authorise("203.0.113.0/24", 2);
  EXPECT_EQ(gateway(prefix), "none") << "an invalid route resolves nothing";
  authorise("203.0.113.0/24", 1);
  EXPECT_EQ(gateway(prefix), "10.0.0.1");
  host_says("10.0.0.1", unresolved);
  EXPECT_EQ(gateway(prefix), "none");
}

TEST_F(NextHops, RoutesThatLeadThroughEachOtherComeToRest) {
  Remote& direct = add_ipv4_peer(64510, "customer");
  Remote& preferred = add_ipv4_peer(64511, "customer", "local-pref = 500");
  host_says("203.0.113.1", unresolved);
  host_says("198.51.100.1", unresolved);
  route(preferred, prefix, "203.0.113.1");
  route(preferred, "203.0.113.0/24", "198.51.100.1");
  EXPECT_EQ(gateway(prefix), "none");
  route(direct, prefix, "10.0.0.1");
  route(direct, "203.0.113.0/24", "10.0.0.2");
  EXPECT_EQ(gateway(prefix), "10.0.0.2");
  EXPECT_EQ(gateway("203.0.113.0/24"), "10.0.0.1");
}

TEST_F(NextHops, ACustomerOnAPortCannotNameAnotherLink) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  host_says("10.0.0.1", on_link);
  route(customer, prefix, "10.0.0.1");
  for (const auto& [address, expected] :
       std::vector<std::pair<Resolution, std::string>>{{{.link = 3, .link_is_port = true}, "none"},
                                                       {{Usability::off_port, 4}, "10.0.0.1"},
                                                       {on_link, "10.0.0.1"}}) {
    customer.peering->set_link(address);
    EXPECT_EQ(gateway(prefix), expected);
  }
}

TEST_F(NextHops, APeerHasOnlySoMany) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  for (std::uint32_t i = 0; i <= NextHopTracker::most_for_a_peer; ++i) {
    const net::Ipv4Address address{0x0a000000 + i};
    route(customer, address.to_string() + "/32", address.to_string());
  }
  EXPECT_EQ(rib.ipv4.size(), NextHopTracker::most_for_a_peer);
}

TEST(NextHopOnTheWire, EachFormIsRead) {
  const std::string global = "20010db8000000000000000000000002";
  const std::string link_local = "fe800000000000000000000000000002";
  const std::string zero(32, '0');
  const std::vector<std::array<std::string, 2>> forms{
      {"c0000202", "192.0.2.2"},
      {global, "2001:db8::2"},
      {global + link_local, "2001:db8::2 fe80::2"},
      {global + zero, "2001:db8::2"},
      {zero + link_local, "fe80::2"},
      {link_local + link_local, "fe80::2"},
      {link_local, "fe80::2"},
      {"00000000000000000000ffffc0000202", "192.0.2.2"},
  };
  Dialect dialect{.external = true, .extended_next_hop = true};
  dialect.families[Family::ipv4] = true;
  for (const auto& [wire, expected] : forms) {
    const std::string reach = fmt::format("000101 {:02x}{} 00 080a", wire.size() / 2, wire);
    const Update update = Update::decode(
        update_body(attribute("800e", reach) + "40010100 400206 0201 0000fbfe"), dialect);
    const Routes& routes = update.announced.at(0);
    EXPECT_EQ(routes.next_hop.to_string() +
                  (routes.link_local ? " " + routes.link_local->to_string() : ""),
              expected);
  }
}

TEST(NextHopOnTheWire, AnIpv6OneNeedsOnlyTheReceiversCapability) {
  const Open capable{.extended_next_hop = true};
  EXPECT_TRUE(negotiate({}, capable, {}).extended_next_hop);
  EXPECT_FALSE(negotiate(capable, {}, {}).extended_next_hop);
}

}  // namespace
}  // namespace fourmap::control::bgp
