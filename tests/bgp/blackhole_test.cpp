// RFC 7999: who may blackhole an address, and how far that travels.
#include "control/rules/blackholes.hpp"
#include "tests/bgp/speaker.hpp"

namespace fourmap::control::bgp {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class Blackhole : public Speaker {
 protected:
  static constexpr std::string_view around = "198.51.100.0/24", victim = "198.51.100.7/32";
  static constexpr const char* agreed = "blackhole = true\n";

  static Attributes tagged(Attributes attributes) {
    attributes.add(Attribute::communities, Community::blackhole);
    return attributes;
  }
  static bool has(const Attributes& attributes, std::uint32_t community) {
    return attributes.lists(Attribute::communities, community);
  }
  static const Attributes& victims_rule(const Remote& remote) {
    return std::ranges::find(remote.table, block(victim),
                             [](auto& each) { return each.first.ipv4; })
        ->second;
  }
  bool discards(std::string_view host = victim) {
    settle();
    return rules.installed(block(host)).blackholed;
  }
  /// A customer with a block under the speaker's own prefix.
  Remote& add_owner(const std::string& more = agreed) {
    Remote& customer = add_ipv4_peer(64510, "customer", more);
    authorise(around, 1);
    send(customer, around, 0, via({64510}));
    return customer;
  }
};

TEST_F(Blackhole, ACustomersHostRouteGoesToOurOwnPesAndNowhereElse) {
  Remote& customer = add_owner("blackhole = true\nimport = '198.51.100.0/24'");
  const Remote& pe = add_peer(own_as);
  const Remote& pe_in_other_as = add_peer(64501);
  const Remote& other_operator = add_peer(64502, "role = 'external'");
  const Remote& neighbour = add_ipv4_peer(64511, "customer");
  Attributes route = tagged(via({64510}));
  route.add(Attribute::communities, Community::no_advertise);
  send(customer, victim, 0, route);
  EXPECT_TRUE(discards());
  EXPECT_FALSE(kernel.contains(block(victim)));
  EXPECT_EQ(other_operator.table.size(), 1);
  EXPECT_EQ(neighbour.table.size(), 1);
  for (const Remote* each : {&pe, &pe_in_other_as}) {
    ASSERT_EQ(each->table.size(), 2);
    EXPECT_TRUE(has(victims_rule(*each), Community::blackhole));
    EXPECT_TRUE(has(victims_rule(*each), Community::no_export));
  }

  send(customer, victim, 0, std::nullopt);
  EXPECT_FALSE(discards());
  EXPECT_EQ(pe.table.size(), 1);
}

TEST_F(Blackhole, NeedsAnAgreementWhichAReloadMakesAndEnds) {
  Remote& customer = add_owner("");
  const Remote& pe = add_peer(own_as);
  send(customer, victim, 0, tagged(via({64510})));
  EXPECT_THAT(states_of(victim), ElementsAre("1 installed"));
  EXPECT_FALSE(has(victims_rule(pe), Community::blackhole));

  const std::string keys = "families = 'ipv4'\nrole = 'customer'\n";
  reconfigure(customer, keys + agreed);
  EXPECT_THAT(states_of(victim), ElementsAre("1 discarding"));
  EXPECT_FALSE(kernel[block(victim)]);
  reconfigure(customer, keys);
  EXPECT_THAT(states_of(victim), ElementsAre("1 installed"));
  EXPECT_FALSE(discards());
}

TEST_F(Blackhole, OnlyTheCustomerWithTheLongestBlockMayAsk) {
  Remote& customer = add_owner();
  Remote& other = add_ipv4_peer(64511, "customer", agreed);
  const Remote& pe = add_peer(own_as);
  send(other, around, 0, via({64511, 64511}));
  send(other, victim, 0, tagged(via({64511})));
  EXPECT_THAT(states_of(victim), ElementsAre("1 not-owner")) << "its route is not the best";
  EXPECT_EQ(pe.table.size(), 1);

  send(other, victim, 0, std::nullopt);
  send(customer, victim, 0, tagged(via({64510})));
  for (const std::string_view part : {"198.51.100.0/25", "198.51.100.7/32"}) {
    EXPECT_TRUE(discards());
    send(other, part, 0, via({64511, 64511}));
    EXPECT_FALSE(discards()) << part;
    EXPECT_TRUE(kernel[block(part)]);
    send(other, part, 0, std::nullopt);
  }
}

TEST_F(Blackhole, EndsWithTheBlockOrItsMoaHoweverManyThereAre) {
  Remote& customer = add_ipv4_peer(64510, "customer", agreed);
  const Remote& pe = add_peer(own_as);
  const std::string_view large = "10.1.0.0/16";
  for (unsigned host = 0; host < 600; ++host) {
    send(customer, fmt::format("10.1.{}.{}/32", host / 200, host % 200), 0, tagged(via({64510})));
  }
  const auto in_force = [&] {
    settle();
    return rules.counts()[std::size_t(State::discarding)];
  };
  authorise(large, 1);
  EXPECT_EQ(in_force(), 0);
  send(customer, large, 0, via({64510}));
  EXPECT_EQ(in_force(), 600);
  rules.revoke({block(large), mapping_prefix(1)});
  EXPECT_EQ(in_force(), 0);
  EXPECT_THAT(pe.table, IsEmpty());
  authorise(large, 1);
  EXPECT_EQ(in_force(), 600);

  // The same at an ingress PE, where the block is a rule.
  Remote& far = add_peer(own_as, agreed);
  authorise("10.2.0.0/16", 2);
  for (unsigned host = 0; host < 600; ++host) {
    send(far, fmt::format("10.2.{}.{}/32", host / 200, host % 200), 2, tagged(via({})));
  }
  customer.peering.reset();
  EXPECT_EQ(in_force(), 0);
  send(far, "10.2.0.0/16", 2, via({}));
  EXPECT_EQ(in_force(), 600);
  send(far, "10.2.0.0/16", 2, std::nullopt);
  EXPECT_EQ(in_force(), 0);
}

TEST_F(Blackhole, OnlyThePeThatAnnouncesTheBlockMayAsk) {
  Remote& pe = add_peer(own_as, agreed);
  Remote& rogue = add_peer(own_as, agreed);
  authorise(around, 2);
  send(pe, around, 2, via({}));
  send(rogue, victim, 3, tagged(via({})));
  send(rogue, victim, 2, tagged(via({})));
  EXPECT_THAT(states_of(victim), ElementsAre("2 not-owner", "3 invalid"));

  // What a customer wrote into its route, and its PE has not checked.
  Attributes rule = via({});
  ASSERT_TRUE((AttrSet{64510, tagged(via({64510}))}.write(rule)));
  send(pe, victim, 2, rule);
  EXPECT_FALSE(discards());
  send(pe, victim, 2, tagged(via({})));
  EXPECT_TRUE(discards());
  send(pe, around, 2, via({}), {.origin = net::Origin::external});
  EXPECT_FALSE(discards()) << "nobody owns the Internet";
}

TEST_F(Blackhole, AReflectorWithNoRoutesPassesOnOnlyAnOwners) {
  rules.set_routes({.reach = [](auto&) { return Reach::none; }});
  const std::string client = "reflector-client = true\nblackhole = true";
  Remote& pe = add_peer(own_as, client);
  Remote& rogue = add_peer(own_as, client);
  const Remote& ingress = add_peer(own_as, client + "\nadd-path = false");
  const Remote& in_other_as = add_peer(64501);
  authorise(around, 2);
  send(pe, around, 2, via({}));
  send(rogue, victim, 2, tagged(via({})));
  settle();
  EXPECT_EQ(ingress.table.size(), 1);
  send(pe, victim, 2, tagged(via({})));
  settle();
  ASSERT_EQ(ingress.table.size(), 2);
  EXPECT_TRUE(has(victims_rule(ingress), Community::no_export));
  EXPECT_EQ(victims_rule(ingress).number(Attribute::originator_id), 1);
  EXPECT_EQ(in_other_as.table.size(), 2);
}

TEST_F(Blackhole, APeThatKnowsNoneHasARuleWhichItTellsNoOutsider) {
  Remote& customer = add_owner();
  Remote& pe = add_peer(own_as);
  send(customer, victim, 0, tagged(via({64510})));
  settle();
  const Attributes sent = victims_rule(pe);
  customer.peering.reset();

  const Remote& inside = add_ipv4_peer(own_as, "internal");
  const Remote& upstream = add_ipv4_peer(64511, "external");
  const Remote& other_operator = add_peer(64502, "role = 'external'");
  authorise(around, 2);
  send(pe, victim, 2, sent);
  EXPECT_THAT(states_of(victim), ElementsAre("2 installed"));
  for (const Remote* each : {&inside, &upstream, &other_operator})
    EXPECT_THAT(each->table, IsEmpty());
}

TEST_F(Blackhole, APolicyMayAddOrRemoveTheCommunity) {
  const auto with_policy = [](std::string_view set) {
    return fmt::format(
        "families = 'ipv4'\nrole = 'customer'\nblackhole = true\nimport-policy = 'p'\n{}\n", set);
  };
  Remote& customer = add_owner();
  send(customer, victim, 0, via({64510}));
  reconfigure(customer, with_policy("[[bgp.policy]]\nname = 'p'\ndefault = 'accept'\n"
                                    "terms = [{set = {add-communities = ['blackhole']}}]"));
  EXPECT_TRUE(discards());
  EXPECT_THAT(states_of(around), ElementsAre("1 installed")) << "only a host route is one";

  send(customer, victim, 0, tagged(via({64510})));
  reconfigure(customer, with_policy("import = '198.51.100.0/24'\n[[bgp.policy]]\nname = 'p'\n"
                                    "default = 'accept'\n"
                                    "terms = [{set = {remove-communities = ['blackhole']}}]"));
  EXPECT_THAT(states_of(victim), IsEmpty()) << "the community is no way round the filter";
}

TEST_F(Blackhole, TheOperatorsIsForOwnBlocksAndLeavesTheirRuleInPlace) {
  io::Loop loop;
  Blackholes blackholes(loop, rules);
  const Remote& pe = add_peer(own_as, "add-path = false");
  const net::Ipv4Address address = block(victim).address();
  authorise(around, 1);
  EXPECT_THAT(blackholes.set(address, 60).error(), testing::HasSubstr("none of this PE's own"));
  rules.offer({.rule = {{block(victim), mapping_prefix(1)}}, .source = Source::local});
  EXPECT_FALSE(blackholes.set(address, 0));
  EXPECT_TRUE(blackholes.set(address, 60));
  EXPECT_TRUE(discards());
  EXPECT_EQ(blackholes.in_force(), 1);
  EXPECT_FALSE(has(pe.only(), Community::blackhole));
  EXPECT_TRUE(blackholes.clear(address));
  EXPECT_FALSE(discards());
  EXPECT_EQ(blackholes.in_force(), 0);
  EXPECT_FALSE(blackholes.clear(address));
}

TEST(BlackholeConfig, ExternalPeersDoNotInheritIt) {
  const auto peers = parse_config(R"(
      [bgp]
      asn = 64500
      router-id = '192.0.2.1'
      blackhole = true
      peer = [{address = '2001:db8::1', asn = 64500},
              {address = '2001:db8::2', asn = 64500, blackhole = false},
              {address = '2001:db8::3', asn = 64501, role = 'customer'},
              {address = '2001:db8::4', asn = 64502, role = 'external'}])")
                         .value()
                         .peers;
  for (std::size_t i = 0; i < 4; ++i)
    EXPECT_EQ(peers.at(i).import_filter.blackhole, i % 2 == 0) << i;
}

}  // namespace
}  // namespace fourmap::control::bgp
