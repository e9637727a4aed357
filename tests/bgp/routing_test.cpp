// Import, selection and export: the draft's sections 4 and 7, reflection and graceful restart.
#include <random>

#include "control/bgp/kernel_import.hpp"
#include "control/bgp/restore.hpp"
#include "tests/bgp/speaker.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;
using Lines = std::vector<std::string>;
using Egress = Speaker;
using Ingress = Speaker;
using Operations = Speaker;
using Reflector = Speaker;
using Restart = Speaker;

constexpr std::string_view a2 = "198.51.100.0/24";
constexpr Tunnel from_internet{.origin = net::Origin::external};

Attributes with(Attributes attributes, Attribute type, std::uint32_t value) {
  attributes.set_number(type, value);
  return attributes;
}

Attributes carrying(Attributes rule, std::uint32_t origin_as, Attributes route) {
  EXPECT_TRUE((AttrSet{origin_as, std::move(route)}.write(rule)));
  return rule;
}

TEST_F(Egress, AnIpv4RouteBecomesARuleAndGoesWithIt) {
  Remote& customer = add_ipv4_peer(64510, "customer", "forwarding = 'translation'");
  const Remote& pe = add_peer(64501);
  authorise(a2, 1);
  const Attributes route = with(via({64510, 64511}), Attribute::med, 7);
  send(customer, a2, 0, route);
  send(customer, "203.0.113.0/24", 0, route);
  settle();
  EXPECT_EQ(pe.routes(), Lines{"198.51.100.0/24 in 1: 64500"});
  EXPECT_EQ(Tunnel::read(pe.only(), {}),
            (Tunnel{net::Origin::local, net::Forwarding::translation}));
  EXPECT_EQ(AttrSet::read(pe.only())->origin_as, 64511);
  EXPECT_EQ(AttrSet::read(pe.only())->attributes, route);
  EXPECT_EQ(kernel[block(a2)]->to_string(), "2001:db8::1");
  EXPECT_EQ(customer.routes(), Lines{});

  send(customer, a2, 0, std::nullopt);
  settle();
  EXPECT_EQ(pe.routes(), Lines{});
  EXPECT_FALSE(kernel[block(a2)]);
}

TEST_F(Egress, TheBestIpv4RouteIsTheOneCarried) {
  std::vector<Remote*> peers;
  for (const std::uint32_t asn : {64510, 64510, 64511})
    peers.push_back(&add_ipv4_peer(asn, "customer"));
  const auto best = [&] { return kernel[block(a2)]->ipv6()->bytes[15]; };
  send(*peers[2], a2, 0, with(via({64511}), Attribute::med, 1));
  send(*peers[0], a2, 0, via({64510, 64512}));
  EXPECT_EQ(best(), 3) << "the shorter path";
  send(*peers[0], a2, 0, with(via({64510}), Attribute::med, 9));
  EXPECT_EQ(best(), 1) << "the lower identifier, as MEDs of two ASes do not compare";
  send(*peers[1], a2, 0, with(via({64510}), Attribute::med, 5));
  EXPECT_EQ(best(), 2) << "the lower MED";
  EXPECT_EQ(states_of(a2), Lines{"1 not-found"});
}

TEST_F(Egress, RoutesThatWeExportedAreNotImportedAgain) {
  Remote& pe = add_peer(own_as);
  Remote& outside = add_ipv4_peer(64510, "customer");
  Remote& inside = add_ipv4_peer(own_as, "internal");
  authorise(a2, 1);
  authorise(a2, 2);
  send(pe, a2, 2, via({}));
  settle();
  Attributes returned = outside.only();
  returned.set(Attribute::as_path, returned.as_path().prepended(64510));
  send(outside, a2, 0, returned);
  send(inside, a2, 0, inside.only());
  EXPECT_EQ(states_of(a2), Lines{"2 installed"});
  EXPECT_TRUE(kernel.empty());
}

TEST_F(Egress, WellKnownCommunitiesOfTheRouteHoldForItsRule) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  const Remote& near = add_peer(own_as);
  const Remote& far = add_peer(64501);
  authorise(a2, 1);
  send(customer, a2, 0, with(via({64510}), Attribute::communities, Community::no_export));
  settle();
  EXPECT_EQ(near.table.size(), 1);
  EXPECT_EQ(far.table.size(), 0);
  send(customer, a2, 0, with(via({64510}), Attribute::communities, Community::no_advertise));
  settle();
  EXPECT_EQ(near.table.size(), 0);
}

TEST_F(Ingress, ARuleIsAnnouncedAsTheIpv4RouteThatItCarries) {
  Remote& pe = add_peer(64503);
  const Remote& customer = add_ipv4_peer(64510, "customer");
  const Remote& inside = add_ipv4_peer(own_as, "internal");
  authorise(a2, 2);
  const Attributes route =
      with(with(via({64520}), Attribute::local_pref, 900), Attribute::communities, 77);
  send(pe, a2, 2, carrying(via({64503}), 64520, route));
  settle();
  EXPECT_EQ(customer.only(), with(via({own_as, 64503, 64520}), Attribute::communities, 77));
  EXPECT_EQ(inside.routes(), Lines{"198.51.100.0/24: 64503 64520"});
  EXPECT_EQ(inside.only().number(Attribute::local_pref), 100);
}

TEST(Restore, KnowsBothReadingsOfOriginAs) {
  const auto path = [](const Attributes& rule) {
    return restore_route(rule, own_as).as_path().to_string();
  };
  EXPECT_EQ(path(via({64503})), "64503");
  EXPECT_EQ(path(carrying(via({64503}), 64503, via({64520}))), "64503 64520");
  EXPECT_EQ(path(carrying(via({64503}), 64520, {})), "64503 64520");
  EXPECT_EQ(path(carrying(via({}), 64520, via({64521}))), "64520 64521");
  const Attributes own = with(via({}), Attribute::local_pref, 900);
  EXPECT_EQ(restore_route(carrying(via({}), own_as, own), own_as), own);
}

TEST_F(Ingress, RejectedRulesAreKeptWithTheirReasonAndGoNoFurther) {
  Remote& pe = add_peer(64503, "import-mapping-prefixes = '2001:db8::/37'");
  const Remote& next = add_peer(64504);
  rules.set_routes({.reach = [](const net::MappingPrefix& prefix) {
    return prefix == mapping_prefix(7) ? Reach::default_route : Reach::route;
  }});
  for (const unsigned prefix : {3, 4, 5, 7, 8}) authorise(a2, prefix);
  rules.add_roa({mapping_prefix(5).prefix(), 40, 64999});
  send(pe, a2, 2, via({64503}));
  send(pe, a2, 3, via({64503, own_as}));
  send(pe, a2, 4, carrying(via({64503}), 64520, via({own_as, 64520})));
  for (const unsigned prefix : {5, 7, 8}) send(pe, a2, prefix, via({64503}));
  EXPECT_THAT(states_of(a2),
              testing::UnorderedElementsAre("2 invalid", "3 looped", "4 looped", "5 roa-invalid",
                                            "7 unreachable", "8 filtered"));
  EXPECT_EQ(next.routes(), Lines{"198.51.100.0/24 in 7: 64500 64503"});
}

TEST_F(Ingress, AnExternalPathMustBeginWithThePeer) {
  Remote& strict = add_peer(64503);
  Remote& lenient = add_peer(64504, "enforce-first-as = false");
  send(strict, a2, 2, via({64505}));
  send(lenient, a2, 3, via({}));
  send(lenient, a2, 4, via({64505}));
  EXPECT_EQ(states_of(a2), Lines{"4 not-found"});
}

TEST_F(Ingress, AnAuthorisationTouchesOnlyItsOwnRules) {
  Remote& pe = add_peer(64503);
  const Remote& customer = add_ipv4_peer(64510, "customer");
  authorise("203.0.113.0/24", 2);
  for (const auto* ipv4 : {"198.51.100.0/24", "203.0.113.0/24"}) send(pe, ipv4, 2, via({64503}));
  settle();
  authorise(a2, 2);
  settle();
  EXPECT_EQ(customer.table.size(), 2);
  rules.revoke({block(a2), mapping_prefix(2)});
  settle();
  EXPECT_EQ(customer.routes(), Lines{"203.0.113.0/24: 64500 64503"});
  EXPECT_EQ(customer.announcements, 2);
}

TEST_F(Operations, EqualMappingPrefixesShareABlockAndAWorseOneStandsBy) {
  Remote& pe = add_peer(64503);
  for (const unsigned prefix : {2, 3, 4}) authorise(a2, prefix);
  send(pe, a2, 2, carrying(via({64503}), 64520, via({64520, 64520})));
  for (const unsigned prefix : {3, 4})
    send(pe, a2, prefix, carrying(via({64503}), 64520, via({64520})));
  EXPECT_EQ(states_of(a2), (Lines{"3 installed", "4 installed", "2 standby"}));
  send(add_peer(64504, "local-pref = 200"), a2, 2, via({64504, 64505, 64506}));
  EXPECT_EQ(states_of(a2).at(0), "2 installed");
}

TEST_F(Operations, OriginType1StaysWithinTheOperator) {
  Remote& upstream = add_ipv4_peer(64530, "external");
  Remote& own_pe = add_peer(64501);
  const Remote& other_operator = add_peer(64502, "role = 'external'");
  const Remote& other_upstream = add_ipv4_peer(64531, "external");
  const Remote& customer = add_ipv4_peer(64510, "customer");
  authorise("8.0.0.0/8", 1);
  authorise("9.0.0.0/8", 2);
  authorise(a2, 2);
  send(upstream, "8.0.0.0/8", 0, via({64530}));
  send(own_pe, "9.0.0.0/8", 2, via({64501}), from_internet);
  send(own_pe, a2, 2, via({64501}));
  settle();
  EXPECT_EQ(Tunnel::read(own_pe.only(), {}), from_internet);
  EXPECT_EQ(other_operator.routes(), Lines{"198.51.100.0/24 in 2: 64500 64501"});
  EXPECT_EQ(other_upstream.routes(), Lines{"198.51.100.0/24: 64500 64501"});
  EXPECT_EQ(customer.table.size(), 3);
}

TEST_F(Operations, OwnBlocksDoNotReturnFromTheInternet) {
  configure("[[bgp.kernel]]\ntable = 9\norigin = 'external'\n[domain]\nipv4 = '198.51.0.0/16'");
  authorise("0.0.0.0/0", 1);
  Remote& upstream = add_ipv4_peer(64530, "external");
  send(upstream, a2, 0, via({64530}));
  KernelImport import(rib);
  import.route(9, block(a2), true);
  EXPECT_EQ(states_of(a2), Lines{});
  import.route(9, block("8.0.0.0/8"), true);
  EXPECT_EQ(states_of("8.0.0.0/8"), Lines{"1 installed"});
  send(add_ipv4_peer(64510, "customer"), a2, 0, via({64510}));
  EXPECT_EQ(states_of(a2), Lines{"1 installed"});
}

TEST_F(Operations, RulesAreMarkedAndCanBeRefusedByTheMark) {
  configure("communities = '64500:46'");
  Remote& pe = add_peer(64501, "reject-communities = '64501:46'");
  authorise("0.0.0.0/0", 1);
  rules.offer({.rule = {{block("192.0.2.0/24"), mapping_prefix(1)}}, .source = Source::local});
  send(pe, a2, 2, with(via({64501}), Attribute::communities, 64501U << 16 | 46));
  EXPECT_EQ(states_of(a2), Lines{"2 filtered"});
  EXPECT_EQ(pe.only().number(Attribute::communities), 64500U << 16 | 46);
}

TEST_F(Operations, ChangedFiltersApplyWithinTheSession) {
  Remote& from = add_peer(64501, "import = 'none'");
  Remote& to = add_peer(64502);
  authorise(a2, 2);
  send(from, a2, 2, via({64501}));
  EXPECT_EQ(states_of(a2), Lines{"2 filtered"});
  reconfigure(from, "");
  EXPECT_EQ(states_of(a2), Lines{"2 installed"});
  to.peering->refresh(Family::mapping);
  settle();
  EXPECT_EQ(to.announcements, 2);
  reconfigure(to, "export = 'none'");
  settle();
  EXPECT_EQ(to.routes(), Lines{});
}

TEST_F(Reflector, PassesRulesToAndFromClientsOnly) {
  Remote& client = add_peer(own_as, "reflector-client = true");
  Remote& other = add_peer(own_as);
  const Remote& another = add_peer(own_as);
  authorise("0.0.0.0/0", 2);
  send(client, a2, 2, via({}));
  send(other, "203.0.113.0/24", 2, via({}));
  settle();
  EXPECT_EQ(client.routes(), Lines{"203.0.113.0/24 in 2: "});
  EXPECT_EQ(another.routes(), Lines{"198.51.100.0/24 in 2: "});
  EXPECT_EQ(another.only().number(Attribute::originator_id), 1);
  EXPECT_EQ(another.only().number(Attribute::cluster_list), 0xc0000201);
  send(other, a2, 2, another.only());
  EXPECT_EQ(states_of(a2), (Lines{"2 installed", "2 looped"}));
}

TEST_F(Reflector, PassesEveryMappingPrefixAndWithAddPathEveryPath) {
  Remote& first = add_peer(own_as, "reflector-client = true");
  Remote& second = add_peer(own_as, "reflector-client = true");
  const Remote& all_paths = add_peer(own_as);
  const Remote& best_paths = add_peer(own_as, "add-path = false");
  for (const unsigned prefix : {2, 3}) authorise(a2, prefix);
  send(first, a2, 2, via({}));
  send(second, a2, 2, via({7}));
  send(second, a2, 3, via({7}));
  settle();
  const Lines of_second{"198.51.100.0/24 in 2: 7", "198.51.100.0/24 in 3: 7"};
  EXPECT_EQ(all_paths.table.size(), 3);
  EXPECT_EQ(best_paths.routes(), (Lines{"198.51.100.0/24 in 2: ", of_second[1]}));
  send(first, a2, 2, std::nullopt);
  settle();
  EXPECT_EQ(all_paths.routes(), of_second);
  EXPECT_EQ(best_paths.routes(), of_second);
}

TEST_F(Restart, StaleRulesLastUntilEndOfRib) {
  Remote& pe = add_peer(64501, "graceful-restart = 'full'\nprefix-limit = 2");
  authorise(a2, 2);
  for (const unsigned prefix : {2, 3}) send(pe, a2, prefix, via({64501}));
  pe.peering->end(true, now);
  pe.peering->tick(now += 119s);
  connect(pe);
  pe.peering->tick(now += 100s);
  for (const unsigned prefix : {2, 4}) send(pe, a2, prefix, via({64501}));
  EXPECT_EQ(states_of(a2), (Lines{"2 installed", "3 invalid", "4 invalid"}));
  EXPECT_FALSE(pe.peering->over_limit());
  Update end{.end_of_rib = Family::mapping};
  pe.peering->receive(end, {});
  EXPECT_EQ(states_of(a2), (Lines{"2 installed", "4 invalid"}));
}

TEST_F(Restart, StaleRulesEndWithTheTimerANotificationOrASecondRestart) {
  Remote& pe = add_peer(64501, "graceful-restart = 'full'");
  const std::vector<std::function<void()>> endings{
      [&] { pe.peering->end(false, now); },
      [&] {
        pe.peering->end(true, now);
        pe.peering->tick(now += 120s);
      },
      [&] {
        pe.peering->end(true, now);
        connect(pe);
        pe.peering->end(true, now);
      },
  };
  for (const auto& ending : endings) {
    send(pe, a2, 2, via({64501}));
    ASSERT_EQ(states_of(a2).size(), 1);
    ending();
    EXPECT_EQ(states_of(a2), Lines{});
    connect(pe);
  }
}

TEST_F(Restart, OurEndOfRibWaitsForTheRpkiDataAndThenForTheOtherPeers) {
  start_up = StartUp::awaiting_rpki;
  const Remote& keeps_our_rules = add_peer(64501, "graceful-restart = 'full'");
  const Remote& does_not = add_peer(64502);
  const auto ends_at = [&](StartUp progress) {
    for (Remote& remote : remotes) remote.peering->allow_end_of_rib(progress);
    settle();
    return std::vector{keeps_our_rules.ends_of_rib, does_not.ends_of_rib};
  };
  EXPECT_THAT(ends_at(StartUp::awaiting_rpki), testing::ElementsAre(0, 0));
  EXPECT_THAT(ends_at(StartUp::awaiting_peers), testing::ElementsAre(0, 1));
  EXPECT_THAT(ends_at(StartUp::complete), testing::ElementsAre(1, 1));
}

TEST_F(Egress, ALearntBlockIsAnnouncedOnlyWhileItCanBeDelivered) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  const Remote& pe = add_peer(64501);
  bool routed = false;
  rules.set_routes({.has_route = [&](auto& /*block*/) { return routed; }});
  authorise(a2, 1);
  send(customer, a2, 0, via({64510}));
  for (const bool now_routed : {false, true, false}) {
    routed = now_routed;
    rules.route_changed(block("198.51.0.0/16"), !routed);
    EXPECT_EQ(states_of(a2), Lines{routed ? "1 installed" : "1 no-route"});
    EXPECT_EQ(pe.table.size(), routed ? 1 : 0);
  }
}

TEST_F(Egress, AChangedKernelTableLeavesNoGapAndNoStaleRule) {
  configure("[[bgp.kernel]]\ntable = 9");
  authorise("0.0.0.0/0", 1);
  KernelImport import(rib);
  for (const auto prefix : {a2, {"8.0.0.0/8"}}) import.route(9, block(prefix), true);
  configure("[[bgp.kernel]]\ntable = 8\n[[bgp.kernel]]\ntable = 9\nimport = '8.0.0.0/8'");
  import.mark_stale();
  EXPECT_EQ(states_of("8.0.0.0/8"), Lines{"1 installed"});
  for (const auto prefix : {a2, {"8.0.0.0/8"}}) import.route(9, block(prefix), true);
  while (import.sweep()) {
  }
  EXPECT_EQ(states_of("8.0.0.0/8"), Lines{"1 installed"});
  EXPECT_EQ(states_of(a2), Lines{});
}

TEST_F(Ingress, OnePeerMaySendOnlySoManyRulesForABlock) {
  Remote& pe = add_peer(own_as);
  Update update{.announced = {{Family::mapping}}, .attributes = via({})};
  for (std::uint32_t id = 0; id < 1100; ++id) {
    update.announced[0].nlri.push_back({block(a2), mapping_prefix(2).prefix(), id});
  }
  pe.peering->receive(update, {});
  EXPECT_EQ(states_of(a2).size(), 1024);
}

TEST_F(Speaker, AfterAnyHistoryAPeerHoldsWhatANewSessionWouldBringAndNothingLeaks) {
  for (const char* more : {"reflector-client = true", "add-path = false", ""})
    add_peer(own_as, more);
  add_peer(64501);
  add_ipv4_peer(64510, "customer");
  add_ipv4_peer(64511, "external", "map-routes = false");
  for (const unsigned prefix : {1, 2, 3}) authorise("10.0.0.0/14", prefix);
  std::mt19937 random(46);
  for (int step = 0; step < 3000; ++step) {
    Remote& from = remotes[random() % remotes.size()];
    const SessionConfig& config = from.peering->config().session;
    std::optional<Attributes> attributes;
    if (random() % 3 != 0) {
      const std::uint32_t first = config.asn == own_as ? 7 : config.asn;
      attributes = with(via(std::vector(1 + random() % 2, first)), Attribute::med, random() % 3);
    }
    const unsigned prefix = config.families[Family::ipv4] ? 0 : 2 + random() % 3;
    send(from, fmt::format("10.{}.0.0/16", random() % 6), prefix, attributes);
    if (random() % 5 == 0) settle();
  }
  settle();
  for (Remote& remote : remotes) {
    const Lines before = remote.routes();
    EXPECT_FALSE(before.empty());
    connect(remote);
    settle();
    EXPECT_THAT(remote.routes(), testing::UnorderedElementsAreArray(before));
  }
  for (Remote& remote : remotes) remote.peering->end(false, now);
  settle();
  EXPECT_EQ(rib.paths.size(), 0);
  EXPECT_TRUE(rib.ipv4.empty());
}

}  // namespace
}  // namespace fourmap::control::bgp
