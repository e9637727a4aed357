// Blocks that may ride on a shorter exception while they have no rule, and the traffic of
// exceptions.
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

/// `far` has a MOA and a rule, and a default rule rests on an exception.
struct Fallback : PeTest<Forwarding::translation> {
  Fallback() {
    pe.settings.icmp_unreachable = false;
    pe.batch.set_port(1, {.role = dataplane::Role::upstream});
    pe.rules.set_policy(policy);
  }

  void offer_default(control::Source source) {
    pe.rules.offer(
        {.rule = {everything, Forwarding::translation, net::Origin::external}, .source = source});
  }
  void allow(std::string_view block) {
    policy.fallbacks = {net::Ipv4Prefix::parse(block).value()};
    pe.rules.set_policy(policy);
  }
  void lose_rule() { pe.rules.withdraw({.rule = {customer}}); }

  static constexpr std::string_view gateway = "2001:db8:ff00::/40";
  const net::Binding everything = binding("0.0.0.0/0", gateway);
  const net::Binding customer = binding("198.51.100.0/24", far_prefix);
  const Host far_outside = embedded(gateway, far), stranger = "8.8.8.8";
  control::Policy policy{.exceptions = {{everything}}, .derive_rules = false};
};

TEST_F(Fallback, AnAccessPeUsesTheDefaultRuleOnlyWhileTheBlockHasNone) {
  offer_default(control::Source::configured);
  lose_rule();
  EXPECT_THAT(pe.send(outbound), Drops(Drop::no_rule));

  allow("198.51.100.0/24");
  EXPECT_THAT(pe.send(outbound), Sends(Packet(near6, far_outside).ttl(63)));
  EXPECT_THAT(pe.send(Packet(far_outside, near6)), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(Packet(embedded("3fff::/32", far), near6)),
              Drops(Drop::source_not_authorised));

  pe.remote(customer, Forwarding::translation);
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send(Packet(far_outside, near6)), Drops(Drop::source_not_authorised));
}

TEST_F(Fallback, AnInterworkingPeSendsNativelyAndNothingBackUpstream) {
  offer_default(control::Source::local);
  allow("198.51.100.0/24");
  EXPECT_THAT(pe.send(inbound, 1), Drops(Drop::source_not_local));

  lose_rule();
  EXPECT_THAT(pe.send(outbound), Sends(outbound.ttl(63)));
  EXPECT_THAT(pe.send(Packet(near6, far_outside)), Sends(outbound.ttl(63)));
  EXPECT_THAT(pe.send(inbound, 1), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(outbound, 1), Drops(Drop::no_rule));
  EXPECT_THAT(pe.send(Packet(stranger, far), 1), Drops(Drop::no_rule));
  EXPECT_THAT(pe.send(Packet(stranger, far).icmp(11, 0, 0, Packet(far, stranger)), 1),
              Drops(Drop::no_rule));
}

TEST_F(Fallback, ItHoldsForEachAddressAndOpensNothingElse) {
  offer_default(control::Source::configured);
  policy.domain_ipv4 = {net::Ipv4Prefix::parse("198.51.0.0/16").value()};
  allow("198.51.100.0/24");
  lose_rule();
  pe.remote(binding("198.51.100.0/25", far_prefix), Forwarding::translation);
  const Host upper = "198.51.100.200";
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send(Packet(near, upper)), Sends(Packet(near6, embedded(gateway, upper)).ttl(63)));
  EXPECT_THAT(pe.send(Packet(near, "198.51.101.1")), Drops(Drop::no_rule));

  pe.rules.offer({.rule = {binding("198.51.100.128/25", gateway)}});
  policy.exceptions.clear();
  pe.rules.set_policy(policy);
  EXPECT_THAT(pe.send(Packet(near, upper)), Drops(Drop::no_rule)) << "it authorises nothing";
}

TEST_F(Fallback, EachExceptionHasItsOwnShareOfAPrefixsTraffic) {
  const control::Exception tens{binding("10.0.0.0/8", far_prefix), true};
  const control::Exception elevens{binding("11.0.0.0/8", far_prefix)};
  pe.settings.meter_prefixes = policy.meter_exceptions = true;
  policy.exceptions = {tens, elevens};
  pe.rules.set_policy(policy);
  pe.rules.offer({.rule = {binding("10.1.0.0/16", far_prefix)}});
  pe.rules.offer({.rule = {elevens.binding}});
  pe.send_frames({frame(outbound), frame(Packet(near, "10.1.0.1")), frame(Packet(near, "10.1.0.2")),
                  frame(Packet(embedded(far_prefix, "11.0.0.1"), near6))});

  const auto traffic = pe.tables().traffic();
  ASSERT_EQ(traffic.size(), 1);
  const std::uint64_t paths = traffic[0].traffic.packets[1];
  ASSERT_GT(paths, 0);
  EXPECT_EQ(traffic[0].traffic.packets[0], 3 * paths);
  ASSERT_EQ(traffic[0].exceptions.size(), 2);
  EXPECT_THAT(traffic[0].exceptions[0].second.packets, testing::ElementsAre(2 * paths, 0));
  EXPECT_THAT(traffic[0].exceptions[1].second.packets, testing::ElementsAre(0, paths));
}

}  // namespace
}  // namespace fourmap::test
