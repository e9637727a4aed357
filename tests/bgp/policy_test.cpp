// Named policies, default-originate, steering between PEs, and RFC 8326.
#include "control/bgp/restore.hpp"
#include "control/bgp/route_view.hpp"
#include "tests/bgp/speaker.hpp"

namespace fourmap::control::bgp {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

constexpr std::string_view served = "198.51.100.0/24";

class Policies : public Speaker {
 protected:
  /// The keys of a peer, and the policy behind them.
  static std::string policy(std::string_view direction, std::string_view terms,
                            std::string_view otherwise = "accept") {
    return fmt::format(
        "{}-policy = 'p'\n[[bgp.policy]]\nname = 'p'\ndefault = '{}'\nterms = [{}]\n", direction,
        otherwise, terms);
  }

  static Attributes tagged(Attributes attributes, std::string_view community) {
    CommunityPattern::parse(community).value().add_to(attributes);
    return attributes;
  }
  static bool has(const Attributes& attributes, std::string_view community) {
    return CommunityPattern::parse(community).value().found_in(attributes);
  }
  static Attributes numbered(Attributes attributes, Attribute type, std::uint32_t value) {
    attributes.set_number(type, value);
    return attributes;
  }
  /// As another PE of our AS makes it of a customer's route.
  static Attributes rule_of(std::uint32_t customer, std::uint32_t preference, std::uint32_t med) {
    Attributes rule =
        numbered(numbered(via({}), Attribute::local_pref, preference), Attribute::med, med);
    EXPECT_TRUE((AttrSet{customer, tagged(via({customer}), "64510:7")}.write(rule)));
    return rule;
  }

  /// `STATE: REASON` for each route and rule of the block.
  std::vector<std::string> shown(std::string_view ipv4 = served, View view = View::all) {
    settle();
    std::vector<std::string> lines;
    for (const RouteView& each : held_routes(rib, block(ipv4), view, nullptr)) {
      lines.push_back(fmt::format("{}: {}", each.state, each.reason));
    }
    return lines;
  }
};

TEST(AsPathPattern, AnUnderscoreIsTheBorderOfANumber) {
  const auto matches = [](std::string_view pattern, std::string_view path) {
    return AsPathPattern::parse(pattern).value().matches(path);
  };
  EXPECT_TRUE(matches("_64510_", "64510"));
  EXPECT_TRUE(matches("_64510_", "1 {2,64510}"));
  EXPECT_FALSE(matches("_6451_", "1 64510 2"));
  EXPECT_TRUE(matches("^64510(_64510)*$", "64510 64510 64510"));
  EXPECT_FALSE(matches("^64510(_64510)*$", "64510 64511"));
  EXPECT_TRUE(matches("^$", ""));
}

TEST_F(Policies, TheFirstTermThatMatchesInEveryKeyDecides) {
  Remote& customer = add_ipv4_peer(64510, "customer",
                                   policy("import", R"(
    {match = {community = ['64510:666', '64511:*']}, action = 'reject'},
    {match = {prefix = '198.51.100.0/24 le 25', large-community = '4200000000:*:2'}},
    {match = {as-path = '_64512$', family = 'ipv4'}},
    {match = {family = '4map6'}})",
                                          "reject"));
  const auto outcome = [&](std::string_view ipv4, const Attributes& attributes) {
    send(customer, ipv4, 0, attributes);
    const RouteView view = held_routes(rib, block(ipv4), View::all, nullptr).at(0);
    EXPECT_EQ(view.state == "best", kernel[block(ipv4)].has_value());
    return fmt::format("{} by {}", view.state, view.term);
  };
  const Attributes large = tagged(via({64510}), "4200000000:1:2");
  EXPECT_EQ(outcome(served, large), "best by policy p, term 2");
  EXPECT_EQ(outcome(served, tagged(large, "64511:9")), "filtered by policy p, term 1");
  EXPECT_EQ(outcome("198.51.100.0/26", large), "filtered by policy p, default");
  EXPECT_EQ(outcome(served, tagged(via({64510}), "4200000000:1:3")),
            "filtered by policy p, default");
  EXPECT_EQ(outcome(served, via({64510, 64512})), "best by policy p, term 3");
}

TEST_F(Policies, FiltersAndOriginValidationAreBeyondItsReach) {
  const std::string all = policy("import", "{set = {local-pref = 999}}");
  Remote& customer = add_ipv4_peer(64510, "customer", "import = '10.0.0.0/8'\n" + all);
  Remote& pe = add_peer(own_as, all);
  authorise(served, 3);
  send(customer, served, 0, via({64510}));
  send(pe, served, 2, via({}));
  EXPECT_THAT(shown(), ElementsAre("filtered: import", testing::StartsWith("invalid")));
  EXPECT_THAT(rules.installed(block(served)).rules, IsEmpty());
}

TEST_F(Policies, AChangeStartsAgainFromWhatThePeerSent) {
  const std::string keys = "families = 'ipv4'\nrole = 'customer'\n";
  Remote& customer = add_peer(
      64510, keys + policy("import",
                           "{set = {local-pref = 50, med = 9, prepend = 2, add-communities = "
                           "['1:1', '1:2:3'], remove-communities = '64510:*'}}"));
  const Remote& pe = add_peer(own_as);
  authorise(served, 1);
  const Attributes sent = tagged(via({64510}), "64510:1");
  send(customer, served, 0, sent);
  settle();
  const Attributes changed = AttrSet::read(pe.only())->attributes;
  EXPECT_EQ(changed.as_path().to_string(), "64510 64510 64510");
  EXPECT_TRUE(has(changed, "1:1") && has(changed, "1:2:3") && !has(changed, "64510:1"));
  EXPECT_EQ(pe.only().number(Attribute::local_pref), 50);
  EXPECT_EQ(pe.only().number(Attribute::med), 9);
  const RouteView view = held_routes(rib, block(served), View::received, nullptr).at(0);
  EXPECT_EQ(view.attributes, sent);
  EXPECT_EQ(view.after_policy, changed);

  reconfigure(customer, keys);
  settle();
  EXPECT_EQ(AttrSet::read(pe.only())->attributes, sent);
  send(customer, served, 0, std::nullopt);
  settle();
  EXPECT_EQ(rib.paths.size() + rib.next_hops.size(), 0);
}

TEST_F(Policies, AMatchOnValidityFollowsTheAuthorisations) {
  const std::string only_valid = policy("import", "{match = {validity = 'valid'}}", "reject");
  Remote& customer = add_ipv4_peer(64510, "customer", only_valid);
  Remote& pe = add_peer(own_as, only_valid);
  send(customer, served, 0, via({64510}));
  send(pe, "198.51.101.0/24", 2, via({}));
  EXPECT_THAT(shown(served, View::filtered), SizeIs(1));
  EXPECT_THAT(states_of("198.51.101.0/24"), ElementsAre("2 filtered"));
  authorise("198.51.0.0/16", 1);
  authorise("198.51.0.0/16", 2);
  EXPECT_THAT(states_of(served), ElementsAre("1 installed"));
  EXPECT_THAT(states_of("198.51.101.0/24"), ElementsAre("2 installed"));
  rules.revoke({block("198.51.0.0/16"), mapping_prefix(1)});
  EXPECT_THAT(shown(), ElementsAre("filtered: policy p, default"));
}

TEST_F(Policies, ATermSeesTheRouteInsideARule) {
  Remote& pe = add_peer(own_as, policy("import", R"(
    {match = {mapping-prefix = '2001:db8:300::/40', as-path = '^64510$', community = '64510:7'}, set = {prepend = 1}})"));
  authorise(served, 2);
  authorise(served, 3);
  send(pe, served, 2, rule_of(64510, 100, 0));
  send(pe, served, 3, rule_of(64510, 100, 0));
  EXPECT_THAT(shown(), ElementsAre("installed: wins by shorter AS path",
                                   "standby: loses to shorter AS path"));
  EXPECT_THAT(states_of(served), ElementsAre("2 installed", "3 standby"));
}

TEST_F(Policies, ExportSetsWhatEachKindOfSessionCanCarry) {
  const std::string terms =
      policy("export", R"({match = {prefix = '10.0.0.0/8'}, action = 'reject'},
    {match = {validity = 'valid'}, set = {local-pref = 7, med = 8, prepend = 2, remove-communities = '*:*:*'}})");
  Remote& pe = add_peer(own_as);
  const Remote& outside = add_ipv4_peer(64520, "customer", terms);
  const Remote& inside = add_ipv4_peer(own_as, "internal", terms);
  for (const std::string_view each : {served, std::string_view("10.0.0.0/8")}) {
    authorise(each, 2);
    send(pe, each, 2, rule_of(64510, 100, 0));
  }
  settle();
  EXPECT_THAT(outside.routes(), ElementsAre("198.51.100.0/24: 64500 64500 64500 64510"));
  EXPECT_EQ(outside.only().number(Attribute::med), 8);
  EXPECT_FALSE(outside.only().find(Attribute::local_pref));
  EXPECT_THAT(inside.routes(), ElementsAre("198.51.100.0/24: 64510 64510 64510"));
  EXPECT_EQ(inside.only().number(Attribute::local_pref), 7);
  EXPECT_TRUE(inside.only().lists(Attribute::large_communities, restored_mark(own_as)));
}

TEST_F(Policies, TheDefaultRouteIsSentWhateverIsRefused) {
  const std::string keys = "families = 'ipv4'\nrole = 'customer'\nexport = 'none'\n";
  Remote& customer =
      add_peer(64510, keys + "default-originate = true\n" + policy("export", "", "reject"));
  settle();
  EXPECT_THAT(customer.routes(), ElementsAre("0.0.0.0/0: 64500"));
  EXPECT_EQ(customer.ends_of_rib, 1);
  reconfigure(customer,
              keys + "default-originate = true\n" + policy("export", "{set = {med = 5}}"));
  settle();
  EXPECT_EQ(customer.only().number(Attribute::med), 5);
  reconfigure(customer, keys);
  settle();
  EXPECT_THAT(customer.routes(), IsEmpty());
}

TEST_F(Policies, AMedDecidesOnlyBetweenRulesFromOneAs) {
  Remote& pe = add_peer(own_as);
  for (const unsigned prefix : {2, 3, 4}) authorise(served, prefix);
  send(pe, served, 2, rule_of(64510, 100, 20));
  send(pe, served, 3, rule_of(64510, 100, 10));
  send(pe, served, 4, rule_of(64511, 100, 30));
  EXPECT_THAT(states_of(served), ElementsAre("3 installed", "4 installed", "2 standby"));
  EXPECT_EQ(shown().back(), "standby: loses to lower MED");
}

TEST_F(Policies, ALearntBlockGivesWayToAPreferredPeAndIsStillServed) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  Remote& pe = add_peer(own_as);
  authorise(served, 1);
  authorise(served, 2);
  send(customer, served, 0, numbered(via({64510}), Attribute::med, 10));
  for (const auto& [preference, med, stays] : std::vector<std::tuple<int, int, bool>>{
           {100, 10, true}, {101, 99, false}, {99, 0, true}, {100, 9, false}}) {
    send(pe, served, 2, rule_of(64510, preference, med));
    settle();
    const Installed& installed = rules.installed(block(served));
    EXPECT_EQ(installed.local, stays) << preference << " " << med;
    EXPECT_EQ(installed.own_rules().at(0).prefix, mapping_prefix(1));
    EXPECT_THAT(pe.routes(), ElementsAre("198.51.100.0/24 in 1: "));
  }
}

TEST_F(Policies, ADrainMarksWhatLeadsHereAndNotWhatIsReflected) {
  Remote& customer = add_ipv4_peer(64510, "customer");
  Remote& client = add_peer(own_as, "reflector-client = true");
  const Remote& pe = add_peer(own_as);
  authorise(served, 1);
  authorise("10.0.0.0/8", 2);
  send(customer, served, 0, via({64510}));
  send(client, "10.0.0.0/8", 2, via({}));
  for (const bool draining : {true, false}) {
    rib.draining = draining;
    exporter.reconfigure(true);
    EXPECT_TRUE(exporter.busy());
    settle();
    EXPECT_FALSE(exporter.busy());
    EXPECT_EQ(has(customer.only(), "65535:0"), draining);
    EXPECT_EQ(has(client.only(), "65535:0"), draining);
    EXPECT_EQ(client.only().number(Attribute::local_pref), draining ? 0 : 100);
    EXPECT_EQ(pe.table.begin()->second.number(Attribute::local_pref), 100);
  }
}

TEST_F(Policies, APeersGracefulShutdownOverrulesOurPreference) {
  Remote& primary = add_ipv4_peer(64510, "customer", "local-pref = 200");
  Remote& other = add_ipv4_peer(64510, "customer");
  send(other, served, 0, via({64510}));
  send(primary, served, 0, tagged(via({64510}), "graceful-shutdown"));
  EXPECT_EQ(kernel[block(served)], other.peering->config().session.address);
  EXPECT_EQ(shown().back(), "standby: loses to higher local preference");
}

TEST_F(Policies, AnInvalidRouteLosesAndFromACustomerCarriesNothing) {
  Remote& valid = add_ipv4_peer(64510, "customer");
  Remote& other = add_ipv4_peer(64511, "customer", "mapping-prefix = '2001:db8:200::/40'");
  Remote& upstream = add_ipv4_peer(64512, "external", "mapping-prefix = '2001:db8:200::/40'");
  const std::string_view half = "198.51.100.0/25";
  send(valid, served, 0, via({64510, 64510}));
  send(other, served, 0, via({64511}));
  send(other, half, 0, via({64511}));
  send(upstream, served, 0, via({64512}));
  EXPECT_TRUE(kernel[block(half)]);
  authorise(served, 1);
  EXPECT_THAT(states_of(served), ElementsAre("1 installed"));
  EXPECT_FALSE(kernel[block(half)]);
  send(valid, served, 0, std::nullopt);
  EXPECT_EQ(kernel[block(served)], upstream.peering->config().session.address);
  authorise("198.51.0.0/16", 2);
  EXPECT_THAT(states_of(half), ElementsAre("2 installed"));
  EXPECT_TRUE(kernel[block(half)]);
}

TEST_F(Policies, ABlockThatAReloadMovesBetweenPeersHasNoGap) {
  const std::string keys = "families = 'ipv4'\nrole = 'customer'\nimport = ";
  Remote& from = add_peer(64510, keys + "'all'\n");
  Remote& to = add_peer(64511, keys + "'none'\n");
  send(from, served, 0, via({64510}));
  send(to, served, 0, via({64511}));
  for (int i = 0; i < 2000; ++i)
    send(to, fmt::format("10.{}.{}.0/24", i / 256, i % 256), 0, via({64511}));
  reconfigure(from, keys + "'none'\n");
  reconfigure(to, keys + "'all'\n");
  EXPECT_FALSE(importer.step_urgent());
  while (importer.step_routine()) ASSERT_TRUE(kernel[block(served)]);
  EXPECT_EQ(kernel[block(served)], to.peering->config().session.address);
}

TEST_F(Policies, ATagOnARuleCanStopItsIpv4Route) {
  Remote& pe = add_peer(own_as, policy("import", "{set = {add-communities = '64500:666'}}"));
  const Remote& upstream =
      add_ipv4_peer(64520, "external",
                    policy("export", "{match = {community = '64500:666'}, action = 'reject'}"));
  const Remote& customer = add_ipv4_peer(64521, "customer");
  authorise(served, 2);
  send(pe, served, 2, via({}));
  settle();
  EXPECT_THAT(upstream.routes(), IsEmpty());
  EXPECT_THAT(customer.routes(), SizeIs(1));
}

TEST(PolicyConfig, ErrorsNameTheLineAndTheCause) {
  const std::vector<std::array<std::string, 2>> cases{
      {"{match = {comunity = '1:1'}}", "did you mean community"},
      {"{match = {community = []}}", "must not be empty"},
      {"{match = {community = '1:70000'}}", "not a community"},
      {"{match = {large-community = '1:1'}}", "three numbers"},
      {"{match = {as-path = '(1_'}}", "not a regular expression"},
      {"{match = {validity = 'unknown'}}", "not-found"},
      {"{set = {add-communities = '1:*'}}", "cannot add"},
      {"{set = {prepend = 17}}", "0 to 16"},
      {"{action = 'reject', set = {med = 1}}", "no effect"},
      {fmt::format("{}", fmt::join(std::vector<std::string>(257, "{}"), ",")),
       "more than 256 terms"},
  };
  const std::string start = "[bgp]\nasn = 1\nrouter-id = '192.0.2.1'\n[[bgp.policy]]\nname = 'p'\n";
  for (const auto& [term, cause] : cases) {
    const auto config = parse_config(fmt::format("{}terms = [{}]", start, term));
    ASSERT_FALSE(config) << term;
    EXPECT_THAT(config.error(),
                testing::AllOf(testing::HasSubstr("pe.toml:6"), testing::HasSubstr(cause)));
  }
  EXPECT_THAT(
      parse_config(start + "[[bgp.peer]]\naddress = '::2'\nasn = 1\nimport-policy = 'q'").error(),
      testing::HasSubstr("no [[bgp.policy]] has the name \"q\""));
}

}  // namespace
}  // namespace fourmap::control::bgp
