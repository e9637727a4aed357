// From netlink messages to batches. The scenarios do the same with a real kernel; these are the
// cases that they cannot see, and VLAN interfaces, which not every kernel has.
#include "control/host/route_planner.hpp"

#include <gmock/gmock.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <netinet/in.h>

#include "control/host/netlink.hpp"
#include "control/host/unfollowed_routing.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::Path;
using dataplane::UpperAddress;
using testing::ElementsAre;
using testing::Field;
using testing::IsEmpty;
using testing::SizeIs;

constexpr int core = 2;
constexpr int customer = 3;
constexpr int management = 4;

net::MacAddress mac(int last) { return {{2, 0, 0, 0, 0, static_cast<std::uint8_t>(last)}}; }
net::IpAddress address(std::string_view text) { return *net::IpAddress::parse(text); }

net::Bytes attribute(std::uint16_t type, net::ByteView value) {
  net::Bytes bytes(sizeof(nlattr) + MNL_ALIGN(value.size()));
  net::store_raw(bytes.data(),
                 nlattr{static_cast<std::uint16_t>(sizeof(nlattr) + value.size()), type});
  std::ranges::copy(value, bytes.begin() + sizeof(nlattr));
  return bytes;
}

class Planner : public testing::Test {
 protected:
  Planner() {
    for (const int ifindex : {core, customer, management}) apply(link(ifindex));
    planner.configure({{}, {.role = dataplane::Role::customer}});
    update();
  }

  void apply(const Request& request) {
    links.apply(request.message());
    kernel.apply(request.message());
  }

  static Request link(int ifindex, unsigned flags = IFF_UP | IFF_RUNNING) {
    return Request(RTM_NEWLINK, 0, ifinfomsg{.ifi_index = ifindex, .ifi_flags = flags})
        .put(IFLA_MTU, 1500)
        .put(IFLA_ADDRESS, mac(ifindex).bytes);
  }

  static Request upper(int ifindex, std::string kind, int parent, net::ByteView data = {}) {
    kind.push_back(0);
    net::Bytes info = attribute(IFLA_INFO_KIND, net::Bytes(kind.begin(), kind.end()));
    net::ByteWriter(info).bytes(attribute(IFLA_INFO_DATA, data));
    return link(ifindex).put(IFLA_LINK, parent).put(IFLA_LINKINFO, info);
  }

  static Request vlan(int ifindex, int parent, std::uint16_t id, std::uint16_t type = 0x8100) {
    using Octets = std::array<std::uint8_t, 2>;
    net::Bytes data = attribute(IFLA_VLAN_ID, std::bit_cast<Octets>(id));
    net::ByteWriter(data).bytes(attribute(IFLA_VLAN_PROTOCOL, std::bit_cast<Octets>(htons(type))));
    return upper(ifindex, "vlan", parent, data);
  }

  void own_address(std::string_view text, unsigned ifindex, std::uint16_t type = RTM_NEWADDR) {
    apply(Request(type, 0, ifaddrmsg{.ifa_index = ifindex}).put(IFA_LOCAL, address(text)));
  }

  std::vector<UpperAddress> upper_addresses(dataplane::PortId port = 1) {
    update();
    return ports.at(port).upper_addresses;
  }

  void route(std::string_view to, int length, int ifindex, std::string_view via = "",
             std::uint32_t metric = 0, std::uint16_t type = RTM_NEWROUTE, std::uint16_t flags = 0) {
    Request request(type, flags,
                    rtmsg{.rtm_family = family_of(address(to)),
                          .rtm_dst_len = static_cast<std::uint8_t>(length),
                          .rtm_table = RT_TABLE_MAIN,
                          .rtm_type = RTN_UNICAST});
    request.put(RTA_DST, address(to)).put(RTA_OIF, ifindex).put(RTA_PRIORITY, metric);
    if (!via.empty()) request.put(RTA_GATEWAY, address(via));
    apply(request);
  }

  void neighbour(std::string_view who, int ifindex, std::optional<int> last) {
    Request request(RTM_NEWNEIGH, 0,
                    ndmsg{.ndm_family = family_of(address(who)),
                          .ndm_ifindex = ifindex,
                          .ndm_state = std::uint16_t(last ? NUD_REACHABLE : NUD_FAILED)});
    request.put(NDA_DST, address(who));
    if (last) request.put(NDA_LLADDR, mac(*last).bytes);
    apply(request);
  }

  /// Applies the batch to `routes` and `next_hops`, as the data plane would.
  dataplane::Batch::Changes update() {
    while (kernel.sweep()) {
    }
    planner.note(links.take_changes());
    planner.note(kernel.take_changes());
    dataplane::Batch changes;
    for (steps = 0; planner.pending(); ++steps) planner.step(changes);
    auto batch = changes.changes();
    for (const auto& [id, paths] : batch.next_hops) next_hops[id] = paths;
    for (const auto& [prefix, id] : batch.routes) routes[prefix] = id;
    for (const auto& [port, settings] : batch.ports) ports[port] = settings;
    return batch;
  }

  std::vector<Path> paths(std::string_view prefix) {
    update();
    const auto id = routes[*net::IpPrefix::parse(prefix)];
    return id ? next_hops[*id] : std::vector<Path>();
  }
  Reach reach(std::string_view prefix) {
    update();
    return planner.reach(*net::MappingPrefix::parse(prefix));
  }
  static auto to(int last) { return Field(&Path::destination, mac(last)); }

  KernelLinks links;
  KernelRoutes kernel;
  LinkLayer layer{links,
                  kernel,
                  {{.ifindex = core, .mac = mac(core), .mtu = 9000, .up = true},
                   {.ifindex = customer, .mac = mac(customer), .mtu = 1400, .up = true}}};
  std::set<net::IpPrefix> lost;
  std::set<net::Ipv4Prefix> for_linux;
  RoutePlanner planner{
      layer,
      {[this](auto& prefix, bool is_lost) { is_lost ? void(lost.insert(prefix)) : void(); },
       [this](auto& prefix) { for_linux.insert(prefix); }}};
  unsigned steps = 0;  ///< Of the last update.
  std::map<net::IpPrefix, std::optional<dataplane::NextHopId>> routes;
  std::map<dataplane::NextHopId, std::vector<Path>> next_hops;
  std::map<dataplane::PortId, dataplane::PortSettings> ports;
};

TEST_F(Planner, ANewMacAddressRewritesOneNextHopAndNoRoute) {
  for (int i = 0; i < 1000; ++i) route(fmt::format("2001:db8:{}::", i), 48, core, "fe80::1");
  neighbour("fe80::1", core, 10);
  EXPECT_THAT(update().routes, SizeIs(1000));

  neighbour("fe80::1", core, 11);
  const auto batch = update();
  EXPECT_THAT(batch.routes, IsEmpty());
  ASSERT_THAT(batch.next_hops, SizeIs(1));
  EXPECT_THAT(batch.next_hops[0].second, ElementsAre(to(11)));

  links.replace(KernelLinks(links));
  const auto again = update();
  EXPECT_TRUE(again.routes.empty() && again.next_hops.empty() && again.ports.empty());
}

TEST_F(Planner, AVlanInterfaceLeadsOutOfItsParentWithItsTag) {
  apply(vlan(9, customer, 100));
  route("203.0.113.0", 24, 9, "192.0.2.2");
  neighbour("192.0.2.2", 9, 10);
  EXPECT_THAT(paths("203.0.113.0/24"), ElementsAre(Path{1, 100, 1400, mac(9), mac(10)}));
}

TEST_F(Planner, StackedInterfacesGiveUpToTwoTagsOfTheirOwnTypes) {
  apply(vlan(9, customer, 100, 0x88a8));
  apply(vlan(10, 9, 200));
  apply(upper(11, "macvlan", 10));
  apply(vlan(12, 11, 300));
  own_address("192.0.2.254", 11);
  const auto by = [&](int ifindex) {
    const std::string block = fmt::format("10.{}.0.0", ifindex);
    route(block, 16, ifindex, "192.0.2.2");
    neighbour("192.0.2.2", ifindex, 50);
    return paths(block + "/16");
  };
  EXPECT_THAT(by(9), ElementsAre(Path{1, 100, 1400, mac(9), mac(50), 0x88a8}));
  EXPECT_THAT(by(10), ElementsAre(Path{1, 100, 1400, mac(10), mac(50), 0x88a8, 200, 0x8100}));
  EXPECT_THAT(by(11), ElementsAre(Path{1, 100, 1400, mac(11), mac(50), 0x88a8, 200, 0x8100}));
  EXPECT_THAT(by(12), IsEmpty());
  EXPECT_THAT(upper_addresses(),
              ElementsAre(UpperAddress{mac(9), 100}, UpperAddress{mac(10), 100, 200},
                          UpperAddress{mac(11), 100, 200}));
  EXPECT_THAT(upper_addresses(0), IsEmpty());
}

TEST_F(Planner, APortThatIsAVlanInterfaceLeavesItsTagToLinux) {
  apply(vlan(customer, management, 100));
  route("203.0.113.0", 24, customer, "192.0.2.2");
  neighbour("192.0.2.2", customer, 10);
  EXPECT_THAT(paths("203.0.113.0/24"), ElementsAre(Path{1, 0, 1400, mac(customer), mac(10)}));
}

TEST_F(Planner, APortAnswersForItsBridgeButNotForAnInterfaceOfAnotherNamespace) {
  apply(upper(9, "bridge", 0));
  apply(link(customer).put(IFLA_MASTER, 9));
  apply(vlan(10, customer, 100).put(IFLA_LINK_NETNSID, 1));
  apply(vlan(11, 11, 0));  // A loop, which Linux would refuse.
  EXPECT_THAT(upper_addresses(), ElementsAre(UpperAddress{mac(9)}));
  apply(link(customer));
  EXPECT_THAT(upper_addresses(), IsEmpty());
  EXPECT_FALSE(ports[1].promiscuous);
}

TEST_F(Planner, ADeviceIsPromiscuousWhileItsTapHasAnotherAddress) {
  apply(link(customer).put(IFLA_ADDRESS, mac(77).bytes));
  update();
  EXPECT_EQ(ports[1].mac, mac(77));
  EXPECT_TRUE(ports[1].promiscuous);
}

TEST_F(Planner, AVirtualRouterCountsOnlyWhileItIsTheMaster) {
  const net::MacAddress shared{{0, 0, 0x5e, 0, 2, 51}};
  apply(upper(9, "macvlan", customer).put(IFLA_ADDRESS, shared.bytes));
  own_address("fe80::ff:fe00:3", 9);
  for (const unsigned ifindex : {9, customer}) {
    own_address("fe80::33", ifindex);
    update();
  }
  route("203.0.113.0", 24, 9, "192.0.2.2");
  route("203.0.113.0", 24, customer, "192.0.2.2", 100);
  const auto expect_master = [&](bool master) {
    EXPECT_EQ(upper_addresses(), std::vector(master ? 1 : 0, UpperAddress{shared}));
    EXPECT_THAT(paths("203.0.113.0/24"),
                ElementsAre(Field(&Path::source, master ? shared : mac(customer))));
    EXPECT_TRUE(ports[1].promiscuous);
  };
  expect_master(false);
  for (const char* const virtual_address :
       {"192.0.2.254", "2001:db8::1", "fe80::1", "fe80::200:5eff:fe00:233"}) {
    own_address(virtual_address, 9);
    expect_master(true);
    own_address(virtual_address, 9, RTM_DELADDR);
    expect_master(false);
  }
  own_address("192.0.2.254", 9);
  expect_master(true);
  apply(link(9, IFF_UP));  // No carrier, as FRR has it.
  EXPECT_THAT(upper_addresses(), IsEmpty());
}

TEST_F(Planner, EachOf4000VlansHasItsVirtualRouter) {
  for (int id = 1; id <= 4000; ++id) {
    apply(vlan(10'000 + id, customer, id).put(IFLA_ADDRESS, mac(customer).bytes));
    apply(upper(20'000 + id, "macvlan", 10'000 + id).put(IFLA_ADDRESS, mac(51).bytes));
    own_address(fmt::format("10.{}.{}.1", id / 256, id % 256), 20'000 + id);
  }
  const auto all = upper_addresses();
  ASSERT_THAT(all, SizeIs(4000));
  EXPECT_EQ(all.back(), (UpperAddress{mac(51), 4000}));
}

TEST_F(Planner, AHostOnTheLinkHasARouteOnlyWhileNoLongerRouteClaimsIt) {
  route("192.0.2.0", 24, customer);
  neighbour("192.0.2.130", customer, 10);
  EXPECT_THAT(paths("192.0.2.0/24"), ElementsAre(Field(&Path::destination, std::nullopt)));
  EXPECT_THAT(paths("192.0.2.130/32"), ElementsAre(to(10)));
  route("192.0.2.128", 25, customer, "192.0.2.2");
  EXPECT_THAT(paths("192.0.2.130/32"), IsEmpty());
  route("192.0.2.128", 25, customer, "192.0.2.2", 0, RTM_DELROUTE);
  EXPECT_THAT(paths("192.0.2.130/32"), ElementsAre(to(10)));
}

TEST_F(Planner, ADeadGatewayLeavesAMultipathRouteAndIsAskedAfter) {
  route("2001:db8::", 32, core, "fe80::1");
  route("2001:db8::", 32, core, "fe80::2");
  neighbour("fe80::1", core, 10);
  neighbour("fe80::2", core, 11);
  EXPECT_THAT(paths("2001:db8::/32"), ElementsAre(to(10), to(11)));
  neighbour("fe80::1", core, std::nullopt);
  EXPECT_THAT(paths("2001:db8::/32"), ElementsAre(to(11)));
  std::set<NeighbourKey> doubtful;
  EXPECT_EQ(planner.next_hops().find_doubtful(0, doubtful), 0);
  EXPECT_THAT(doubtful, ElementsAre(NeighbourKey{address("fe80::1"), core}));
}

TEST(NextHopKey, OneNeighbourOnEveryVlanDoesNotFillOneBucket) {
  std::set<std::size_t> hashes;
  for (std::uint16_t vlan = 1; vlan <= 4000; ++vlan) {
    hashes.insert(absl::Hash<NextHopKey>()({.fixed = {{.vlan = vlan}}}));
    hashes.insert(absl::Hash<NextHopKey>()({.others = {.circuits = {vlan}}}));
  }
  EXPECT_THAT(hashes, SizeIs(8000));
}

TEST_F(Planner, WeightsBecomeShares) {
  const NextHopKey key{
      .target = {.gateways = {{core, address("fe80::1"), 10}, {core, address("fe80::2"), 30}}}};
  const auto shares = layer.resolve(key);
  EXPECT_THAT(shares, SizeIs(4));
  EXPECT_NE(shares[0], shares[1]);
}

TEST_F(Planner, AMappingPrefixIsReachedByTheLongestRouteThatCoversAllOfIt) {
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::none);
  route("::", 0, core, "fe80::1");
  route("2001:db8:200::", 48, core, "fe80::1");
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::default_route);
  route("2001:db8::", 32, core, "fe80::1", 100);
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::route);
  route("2001:db8::", 32, management, "fe80::1", 50);  // Not by a port.
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::none);
  apply(link(management, IFF_UP));
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::route);
  route("2001:db8:200::", 40, core);  // With no gateway.
  EXPECT_EQ(reach("2001:db8:200::/40"), Reach::none);
}

TEST_F(Planner, AStaticRouteWinsOverLinuxWhileItsPortIsUp) {
  route("::", 0, core, "fe80::1");
  neighbour("fe80::1", core, 10);
  planner.configure({{}, {.routes = {{net::Ipv6Prefix(), mac(20)}}}});
  EXPECT_THAT(paths("::/0"), ElementsAre(to(20)));
  layer.ports[1].up = false;
  planner.note_ports();
  EXPECT_THAT(paths("::/0"), ElementsAre(to(10)));
}

TEST_F(Planner, ALinkConcernsOnlyItsOwnRoutes) {
  for (int i = 0; i < 10'000; ++i) {
    route(fmt::format("10.{}.{}.0", i / 256, i % 256), 24, customer, "192.0.2.2");
  }
  route("10.20.0.0", 16, management, "203.0.113.1");
  update();
  EXPECT_GT(steps, 15);
  apply(link(management, IFF_UP));
  EXPECT_THAT(update().routes, SizeIs(1));
  EXPECT_LT(steps, 5);
}

TEST_F(Planner, ADumpOfOneLinkRemovesWhatLinuxDroppedThere) {
  route("10.1.0.0", 16, customer, "192.0.2.2");
  route("10.2.0.0", 16, customer, "192.0.2.2");
  route("10.3.0.0", 16, core, "203.0.113.1");
  update();
  kernel.begin_dump({.links = {customer}});
  route("10.2.0.0", 16, customer, "192.0.2.2");
  kernel.end_dump();
  EXPECT_THAT(update().routes,
              ElementsAre(testing::Pair(*net::IpPrefix::parse("10.1.0.0/16"), std::nullopt)));
}

TEST_F(Planner, OnlyADumpOfAllRoutesChangesTheOrderOfEqualOnes) {
  const auto first_link = [&] {
    const Route& first = kernel.routes().find(*net::IpPrefix::parse("10.1.0.0/16"))->front();
    return kernel.target(first.target).gateways.front().ifindex;
  };
  route("10.1.0.0", 16, customer, "192.0.2.2");
  route("10.1.0.0", 16, core, "203.0.113.1", 0, RTM_NEWROUTE, NLM_F_APPEND);
  kernel.begin_dump({.links = {customer}});
  route("10.1.0.0", 16, customer, "192.0.2.2", 0, RTM_NEWROUTE, NLM_F_MULTI);
  kernel.end_dump();
  update();
  EXPECT_EQ(first_link(), customer);

  kernel.begin_dump({.all_routes = true});
  route("10.1.0.0", 16, core, "203.0.113.1", 0, RTM_NEWROUTE, NLM_F_MULTI);
  route("10.1.0.0", 16, customer, "192.0.2.2", 0, RTM_NEWROUTE, NLM_F_MULTI);
  kernel.end_dump();
  update();
  EXPECT_EQ(first_link(), core);
}

TEST_F(Planner, ALearntRouteCountsWhileItsGatewayIsOnALinkAndNoRouteOfLinuxIsBetter) {
  const auto block = *net::Ipv4Prefix::parse("198.51.100.0/24");
  planner.set_learnt(block, LearntNextHop{address("192.0.2.2")});
  neighbour("192.0.2.2", customer, 10);
  neighbour("192.0.2.3", customer, 11);
  EXPECT_THAT(paths("198.51.100.0/24"), IsEmpty());
  EXPECT_FALSE(planner.has_route(block));

  route("192.0.2.0", 24, customer);
  route("198.51.100.0", 24, customer, "192.0.2.3", 100);
  EXPECT_THAT(paths("198.51.100.0/24"), ElementsAre(to(10)));
  route("198.51.100.0", 24, customer, "192.0.2.3", 20);
  EXPECT_THAT(paths("198.51.100.0/24"), ElementsAre(to(11)));
  for (const int metric : {20, 100}) {
    route("198.51.100.0", 24, customer, "192.0.2.3", metric, RTM_DELROUTE);
  }

  apply(link(customer, IFF_UP));
  EXPECT_THAT(paths("198.51.100.0/24"), IsEmpty());
  EXPECT_THAT(lost, testing::Contains(block));
  for_linux.clear();
  apply(link(customer));
  EXPECT_THAT(paths("198.51.100.0/24"), ElementsAre(to(10)));
  EXPECT_TRUE(planner.has_route(block));
  EXPECT_THAT(for_linux, ElementsAre(block)) << "Linux may have dropped its copy";
}

TEST_F(Planner, ALearntRouteStandsAtItsDistanceAmongThoseOfLinux) {
  layer.distance = 100;
  planner.set_learnt(*net::Ipv4Prefix::parse("198.51.100.0/24"),
                     LearntNextHop{address("192.0.2.2")});
  neighbour("192.0.2.2", customer, 10);
  neighbour("192.0.2.3", customer, 11);
  route("192.0.2.0", 24, customer);
  route("198.51.100.0", 24, customer, "192.0.2.3", 101 << 24);
  EXPECT_THAT(paths("198.51.100.0/24"), ElementsAre(to(10)));
  route("198.51.100.0", 24, customer, "192.0.2.3", 500);
  EXPECT_THAT(paths("198.51.100.0/24"), ElementsAre(to(11)));
}

TEST_F(Planner, TheNumbersOfUnusedNextHopsAreUsedAgain) {
  for (int i = 1; i <= 100; ++i) {
    const std::string via = fmt::format("192.0.2.{}", i);
    route("203.0.113.0", 24, customer, via);
    update();
    route("203.0.113.0", 24, customer, via, 0, RTM_DELROUTE);
    update();
  }
  EXPECT_THAT(next_hops, ElementsAre(testing::Pair(1, IsEmpty())));
}

TEST_F(Planner, ARouteBeyondTheLastNextHopLeadsNowhereAndTheOthersStay) {
  const auto host = [](unsigned net, unsigned number) {
    return fmt::format("10.{}.{}.{}", net, number / 256, number % 256);
  };
  for (unsigned i = 0; i < 65533; ++i) route(host(1, i), 32, customer, host(2, i));
  route("0.0.0.0", 0, customer, host(2, 0));
  update();
  route("203.0.113.0", 24, customer, "192.0.2.9");
  update();
  EXPECT_EQ(routes.at(*net::IpPrefix::parse("203.0.113.0/24")), dataplane::no_next_hop);
  EXPECT_THAT(paths(host(1, 65532) + "/32"), SizeIs(1));

  route(host(1, 1), 32, customer, host(2, 1), 0, RTM_DELROUTE);
  update();
  route("198.51.100.0", 24, customer, "192.0.2.9");
  EXPECT_THAT(paths("198.51.100.0/24"), SizeIs(1));
}

TEST_F(Planner, AVrfIsReportedOnceIfItHoldsAPortOrAnInterfaceAboveOne) {
  const auto name = [](std::string_view text) { return net::Bytes(text.begin(), text.end()); };
  std::vector<std::string> causes;
  UnfollowedRouting unfollowed(464, [&](const auto& fault) { causes.push_back(fault.cause); });
  apply(upper(9, "vrf", 0).put(IFLA_IFNAME, name("red")));
  apply(link(customer).put(IFLA_IFNAME, name("eth2")));
  apply(link(management).put(IFLA_IFNAME, name("eth0")).put(IFLA_MASTER, 9));
  unfollowed.check_vrfs(links, {"eth2"});
  EXPECT_THAT(causes, IsEmpty());

  apply(vlan(10, customer, 10).put(IFLA_IFNAME, name("eth2.10")).put(IFLA_MASTER, 9));
  unfollowed.check_vrfs(links, {"eth2"});
  apply(link(customer).put(IFLA_IFNAME, name("eth2")).put(IFLA_MASTER, 9));
  unfollowed.check_vrfs(links, {"eth2"});
  EXPECT_THAT(causes, ElementsAre(testing::StartsWith("eth2.10 is in the VRF red,"),
                                  testing::StartsWith("eth2 is in the VRF red,")));
}

}  // namespace
}  // namespace fourmap::control::host
