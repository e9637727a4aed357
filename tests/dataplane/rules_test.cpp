// Which addresses may pass, and by which rule.
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

struct Rules : PeTest<Forwarding::translation> {
  Rules() { pe.settings.icmp_unreachable = false; }

  void except(const std::vector<net::Binding>& bindings, control::Policy policy = {}) {
    for (const auto& each : bindings) policy.exceptions.push_back({each});
    policy.derive_rules = false;
    pe.rules.set_policy(policy);
  }
  void except_default_rule(control::Source source, const control::Policy& policy = {}) {
    const net::Binding all = binding("0.0.0.0/0", internet);
    pe.rules.offer(
        {.rule = {all, Forwarding::translation, net::Origin::external}, .source = source});
    except({all}, policy);
  }

  static constexpr std::string_view internet = "2001:db8:ff00::/40", second = "2001:db8:300::/56";
  const Host outsider = "8.8.8.8";
};

TEST_F(Rules, BothEndsMustBeAuthorised) {
  EXPECT_THAT(pe.send(Packet(near, outsider)), Drops(Drop::no_rule));
  EXPECT_THAT(pe.send(Packet(outsider, far)), Drops(Drop::source_not_local));
  EXPECT_THAT(pe.send(Packet("198.51.100.3", far)), Drops(Drop::source_not_local));
  EXPECT_THAT(pe.send(Packet(embedded(second, far), near6)), Drops(Drop::source_not_authorised));
  EXPECT_THAT(pe.send(Packet(embedded(far_prefix, outsider), near6)),
              Drops(Drop::source_not_authorised));
  EXPECT_THAT(pe.send(Packet(far6, embedded(far_prefix, near))), Drops(Drop::not_mapped));
  EXPECT_THAT(pe.send(Packet(far6, embedded(near_prefix, far))), Drops(Drop::not_mapped));
}

TEST_F(Rules, RevocationStopsBothDirections) {
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
  pe.rules.revoke(binding("198.51.100.0/24", far_prefix));
  EXPECT_THAT(pe.send(outbound), Drops(Drop::no_rule));
  EXPECT_THAT(pe.send(inbound6), Drops(Drop::source_not_authorised));
}

TEST_F(Rules, AnyAuthorisedPairMayBeASource) {
  pe.authorise(binding("198.51.100.0/24", second)).authorise(binding("198.51.0.0/16", internet));
  for (const auto prefix : {far_prefix, second, internet}) {
    EXPECT_THAT(pe.send(Packet(embedded(prefix, far), near6)), Sends(inbound.ttl(63))) << prefix;
  }
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
}

TEST_F(Rules, NestedLocalBlocksEachKeepTheirPrefix) {
  pe.local(binding("192.0.2.32/27", second));
  EXPECT_THAT(pe.send(outbound), Sends(Packet(embedded(second, near), far6).ttl(63)));
  EXPECT_THAT(pe.send(Packet(far6, embedded(second, near))), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(inbound6), Sends(inbound.ttl(63)));
}

TEST_F(Rules, APrefixInsideAnotherHidesNothing) {
  // Under these, far6 and near6 would read as 2.0.0.0 and 33.0.0.0.
  pe.remote(binding("2.0.0.0/8", "2001:db8:2c6:3364::/64"));
  pe.remote(binding("33.0.0.0/8", "2001:db8:1c0:2::/64"));
  pe.remote(binding("9.0.0.0/8", "2001:db8:2c6::/48"));
  EXPECT_THAT(pe.send(inbound6), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(Packet(embedded("2001:db8:2c6:3364::/64", "2.3.4.5"), near6)),
              Sends(Packet("2.3.4.5", near).ttl(63)));
}

TEST_F(Rules, TheInnerSourceSettlesAnAddressWithTwoReadings) {
  pe.authorise(binding("2.198.51.0/24", "2001:db8::/32"));
  const Packet outer(embedded(far_prefix, "198.51.100.0"), near6);
  for (const Packet& inner : {Packet("198.51.100.0", near), Packet("2.198.51.100", near)}) {
    EXPECT_THAT(pe.send(outer.carrying(4, inner)), Sends(inner.ttl(63)));
  }
}

TEST_F(Rules, LocalAndRemoteBlocksMayShareAPrefix) {
  pe.remote(binding("8.8.8.0/24", near_prefix), Forwarding::translation);
  const Host outsider6 = embedded(near_prefix, outsider);
  EXPECT_THAT(pe.send(Packet(near, outsider)), Sends(Packet(near6, outsider6).ttl(63)));
  EXPECT_THAT(pe.send(Packet(outsider6, near6)), Sends(Packet(outsider, near).ttl(63)));
}

TEST_F(Rules, SuffixAndOctetUAreIgnored) {
  EXPECT_THAT(pe.send(Packet("2001:db8:2c6:3364:ff02::1", "2001:db8:1c0:2:21:5::")),
              Sends(inbound.ttl(63)));
}

TEST_F(Rules, EqualRulesShareFlowsAndKeepFragmentsTogether) {
  pe.remote(binding("198.51.100.0/24", second), Forwarding::translation);
  std::map<int, int> flows;
  for (int port = 0; port < 200; ++port) ++flows[pe.send(outbound.udp(8, port)).packets.at(0)[28]];
  EXPECT_THAT(flows, testing::ElementsAre(testing::Pair(2, testing::Gt(70)),
                                          testing::Pair(3, testing::Gt(70))));
  for (std::uint32_t host = 0; host < 40; ++host) {
    const Packet packet = Packet(net::Ipv4Address{0xc0000200 + host}, far).udp(40);
    const Fate fate =
        pe.send_frames({frame(packet.fragment(0, 24)), frame(packet.fragment(24, 24))});
    EXPECT_EQ(fate.packets.at(0)[28], fate.packets.at(1)[28]);
  }
}

TEST_F(Rules, FlowLabelsFollowTheFlow) {
  pe.settings.flow_label = true;
  const auto label = [&](const Packet& packet) {
    return net::load<std::uint32_t>(pe.send(packet).packets.at(0).data()) & 0xfffff;
  };
  std::set<std::uint32_t> labels;
  for (int port = 0; port < 100; ++port) labels.insert(label(outbound.udp(8, port)));
  EXPECT_GT(labels.size(), 97);
  EXPECT_FALSE(labels.contains(0));
  EXPECT_EQ(label(outbound), label(outbound.udp(500).id(9).ttl(5).options({1})));
  EXPECT_EQ(label(outbound.fragment(0, 8)), label(outbound.fragment(8, 8)));
}

TEST_F(Rules, Hairpinning) {
  const Packet packet = Packet(near, "192.0.2.99").id(4);
  const Fate fate = pe.send(packet);
  EXPECT_THAT(fate, Sends(packet.ttl(63)));
  EXPECT_EQ(fate.counters[Outcome::hairpinned], 1);
  EXPECT_THAT(pe.send(Packet(outsider, near)), Drops(Drop::source_not_local));
  const Packet error = Packet("10.0.0.1", near).icmp(11, 0, 0, packet);
  EXPECT_THAT(pe.send(error), Sends(error.ttl(63)));
}

TEST_F(Rules, CoveredSpaceNeverRidesOnADefaultRule) {
  except_default_rule(control::Source::configured,
                      {.domain_ipv4 = {*net::Ipv4Prefix::parse("7.0.0.0/8")}});
  pe.authorise(binding("9.0.0.0/8", second));
  EXPECT_THAT(pe.send(Packet(near, outsider)),
              Sends(Packet(near6, embedded(internet, outsider)).ttl(63)));
  EXPECT_THAT(pe.send(Packet(embedded(internet, outsider), near6)),
              Sends(Packet(outsider, near).ttl(63)));
  for (const Host& covered : {Host("7.1.1.1"), Host("9.1.1.1")}) {
    EXPECT_THAT(pe.send(Packet(near, covered)), Drops(Drop::no_rule));
    EXPECT_THAT(pe.send(Packet(embedded(internet, covered), near6)),
                Drops(Drop::source_not_authorised));
  }
  EXPECT_THAT(pe.send(Packet(embedded(internet, far), near6)), Drops(Drop::source_not_authorised));
}

TEST_F(Rules, AnInterworkingPeDoesNotServeCoveredSpace) {
  except_default_rule(control::Source::local);
  EXPECT_THAT(pe.send(Packet(outsider, far)),
              Sends(Packet(embedded(internet, outsider), far6).ttl(63)));
  EXPECT_THAT(pe.send(Packet("198.51.100.3", far)), Drops(Drop::source_not_local));
  EXPECT_THAT(pe.send(Packet(far6, embedded(internet, "198.51.100.3"))), Drops(Drop::not_mapped));

  pe.batch.set_port(1, {.role = dataplane::Role::upstream});
  EXPECT_EQ(pe.send(Packet(outsider, far), 1).counters[Outcome::translated_4to6], 1);
  EXPECT_THAT(pe.send(outbound, 1), Drops(Drop::wrong_port));
}

TEST_F(Rules, Martians) {
  except_default_rule(control::Source::local);
  for (const Host martian : {"0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.1.1", "240.0.0.1"}) {
    EXPECT_THAT(pe.send(Packet(martian, far)), Drops(Drop::martian));
    EXPECT_THAT(pe.send(Packet(near, martian)), Drops(Drop::martian));
    EXPECT_THAT(pe.send(Packet(embedded(internet, martian), near6)), Drops(Drop::martian));
    EXPECT_THAT(pe.send(Packet(far6, embedded(internet, martian))), Drops(Drop::martian));
  }
  EXPECT_THAT(pe.send(Packet("224.0.0.1", far)), Drops(Drop::martian));
  EXPECT_THAT(pe.send(Packet(near, "255.255.255.255")), Drops(Drop::multicast));
  EXPECT_THAT(pe.send(Packet("::1", near6)), Drops(Drop::source_not_authorised));
}

TEST_F(Rules, WellKnownPrefixTakesGlobalAddressesOnly) {
  constexpr std::string_view well_known = "64:ff9b::/96";
  pe.remote(binding("8.0.0.0/6", well_known), Forwarding::translation);
  const Host private4 = "10.1.2.3", private6 = "64:ff9b::10.1.2.3";
  EXPECT_THAT(pe.send(Packet(near, outsider)), Sends(Packet(near6, "64:ff9b::8.8.8.8").ttl(63)));
  EXPECT_THAT(pe.send(Packet(near, private4)), Drops(Drop::non_global_address));
  EXPECT_THAT(pe.send(Packet(private6, near6)), Drops(Drop::non_global_address));
  pe.local(binding("172.16.0.0/12", well_known));
  EXPECT_THAT(pe.send(Packet("172.16.0.1", far)), Drops(Drop::non_global_address));
  EXPECT_THAT(pe.send(Packet(far6, "64:ff9b::172.16.0.1")), Drops(Drop::non_global_address));
  pe.settings.well_known_prefix_non_global = true;
  EXPECT_THAT(pe.send(Packet(near, private4)), Sends(Packet(near6, private6).ttl(63)));
  EXPECT_THAT(pe.send(Packet(private6, near6)), Sends(Packet(private4, near).ttl(63)));
}

TEST_F(Rules, ALocalBlockTakesOnlyItsForwardingType) {
  const net::Binding block = binding("192.0.2.0/24", near_prefix);
  pe.local(block, Forwarding::encapsulation);
  EXPECT_THAT(pe.send(inbound6), Drops(Drop::forwarding_type));
  pe.local(block, Forwarding::translation);
  EXPECT_THAT(pe.send(inbound6.carrying(4, inbound)), Drops(Drop::forwarding_type));
  const Bytes foreign_tunnel = Packet("10.0.0.1", "10.0.0.2");
  EXPECT_THAT(pe.send(inbound6.carrying(4, foreign_tunnel)),
              Sends(inbound.carrying(4, foreign_tunnel).ttl(63)));
}

TEST_F(Rules, BothEncapsulatesWhatTranslationCannotCarry) {
  pe.remote(binding("198.51.100.0/24", far_prefix), Forwarding::both);
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.carrying(4, outbound.ttl(63))));
  pe.settings.prefer = Forwarding::translation;
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
  for (const Packet& packet :
       {outbound.carrying(4, inbound), outbound.carrying(44, pattern(8)),
        outbound.carrying(51, pattern(24)), outbound.icmp(13, 0, 0, Bytes(12)),
        outbound.echo(40).fragment(0, 16), outbound.unchecked().fragment(0, 8),
        outbound.options({131, 7, 4, 9, 9, 9, 9})}) {
    EXPECT_THAT(pe.send(packet), Sends(outbound6.carrying(4, packet.ttl(63))));
  }
  EXPECT_EQ(pe.send(outbound.echo(1400)).counters[Outcome::encapsulated], 1);
}

}  // namespace
}  // namespace fourmap::test
