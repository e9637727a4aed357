// Origin validation and selection, case by case.
#include "control/rules/forecast.hpp"
#include "control/rules/local_expiry.hpp"
#include "tests/control/table_copy.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

static_assert(!std::is_constructible_v<dataplane::AuthorisedRule, net::Rule, bool>);

class Rules : public testing::Test {
 protected:
  Rules() { set({}); }

  void set(Policy policy, bool derive = false) {
    policy.derive_rules = derive;
    rules.set_policy(policy);
  }
  void sign(std::string_view text, unsigned number, net::UnixTime expires = 100) {
    rules.authorise({binding(text, number), expires});
  }
  /// Offers a static rule just long enough to see its verdict.
  std::string_view verdict(std::string_view text, unsigned number) {
    const Candidate candidate{{binding(text, number)}};
    rules.offer(candidate);
    const Validity validity = rules.candidates(block(text)).at(0).validity;
    rules.withdraw(candidate);
    return name(validity);
  }
  std::vector<std::string> judged(std::string_view text) {
    std::vector<std::string> lines;
    for (const Judged& each : rules.candidates(block(text))) {
      const unsigned number = each.rule.binding.mapping_prefix.prefix().address().bytes[4];
      lines.push_back(fmt::format("{} {} {}", name(each.source), number, name(each.state)));
    }
    return lines;
  }
  const Installed& installed(std::string_view text) {
    rules.commit(table);
    return table.blocks[block(text)];
  }

  RuleDatabase rules;
  TableCopy table;
};

TEST_F(Rules, LocalBlocksWarnOfTheirExpiryHoweverTheyCame) {
  io::Loop loop;
  io::Scheduler scheduler(loop);
  LocalExpiry expiry(scheduler, rules);
  sign("10.1.0.0/16", 1, 300);
  sign("10.2.0.0/16", 1, 200);
  sign("10.3.0.0/16", 1, 100);
  rules.offer({.rule = {binding("10.3.0.0/16", 1)}, .source = Source::bgp, .peer = 1});
  rules.offer({.rule = {binding("10.3.0.0/24", 1), {}, net::Origin::external},
               .source = Source::local,
               .peer = 2});
  EXPECT_EQ(expiry.get(), std::nullopt);
  rules.offer({.rule = {binding("10.1.0.0/16", 1)}, .source = Source::local});
  EXPECT_EQ(expiry.get(), 300);
  rules.offer({.rule = {binding("10.2.0.0/24", 1)}, .source = Source::local, .peer = 3});
  EXPECT_EQ(expiry.get(), 200);

  for (std::uint32_t i = 0; i < 10'000; ++i) {
    const auto host = net::Ipv4Prefix::containing({0x0a010000 + i}, 32);
    rules.offer({.rule = {{host, pe(1)}}, .source = Source::local});
  }
  rules.offer({.rule = {binding("10.3.0.0/16", 1)}, .source = Source::local});
  EXPECT_EQ(expiry.get(), 200) << "so many take a walk";
  io::Job watch(scheduler, io::Priority::background, [&] {
    if (expiry.get() == 100) loop.stop();
    return true;
  });
  watch.wake();
  loop.run();
}

TEST_F(Rules, AreValidInvalidOrNotFound) {
  sign("10.0.0.0/16", 1);
  sign("10.0.1.0/24", 2);
  EXPECT_EQ(verdict("10.0.0.0/16", 1), "valid");
  EXPECT_EQ(verdict("10.0.1.1/32", 1), "valid");
  EXPECT_EQ(verdict("10.0.1.0/24", 2), "valid");
  EXPECT_EQ(verdict("10.0.0.0/23", 2), "invalid");
  EXPECT_EQ(verdict("10.0.0.0/15", 1), "not-found");
  EXPECT_EQ(verdict("10.1.0.0/16", 1), "not-found");
}

TEST_F(Rules, NeedExactlyTheMappingPrefix) {
  rules.authorise({{block("10.0.0.0/8"), net::MappingPrefix::parse("2001:db8::/32").value()}, 100});
  EXPECT_EQ(verdict("10.0.0.0/8", 1), "invalid");
}

TEST_F(Rules, ExceptionsRescueOnlyWhatIsNotFound) {
  set({.exceptions = {{binding("0.0.0.0/0", 9)}, {binding("10.0.0.0/8", 1), true}}});
  sign("10.2.0.0/16", 2);
  EXPECT_EQ(verdict("0.0.0.0/0", 9), "exception");
  EXPECT_EQ(verdict("0.0.0.0/1", 9), "not-found");
  EXPECT_EQ(verdict("10.1.0.0/16", 1), "exception");
  EXPECT_EQ(verdict("10.1.0.0/16", 3), "not-found");
  EXPECT_EQ(verdict("10.2.0.0/24", 1), "invalid");
}

TEST_F(Rules, AMoaOutsideTheDomainOrFilteredCountsForNothing) {
  sign("10.0.0.0/8", 1);
  set({.domain_mapping_prefixes = {range("2001:db8:200::/39")}});
  EXPECT_EQ(verdict("10.0.0.0/8", 2), "not-found");
  EXPECT_FALSE(installed("10.0.0.0/8").guarded);
  set({.filters = {{.block = block("10.0.0.0/7")}}, .assertions = {binding("10.0.0.0/9", 1)}});
  EXPECT_EQ(verdict("10.0.0.0/8", 1), "not-found");
  EXPECT_EQ(verdict("10.0.0.0/9", 1), "valid");
  set({.filters = {{.block = block("10.0.0.0/9")}}});
  EXPECT_EQ(verdict("10.0.0.0/9", 1), "valid");
}

TEST_F(Rules, ARevokedBlockOfTheDomainStaysGuarded) {
  set({.domain_ipv4 = {block("10.0.0.0/8")}}, true);
  sign("10.0.0.0/8", 1);
  EXPECT_EQ(installed("10.0.0.0/8").rules.size(), 1);
  rules.revoke(binding("10.0.0.0/8", 1));
  EXPECT_EQ(installed("10.0.0.0/8"), Installed{.guarded = true});
}

TEST_F(Rules, OnlyAnExceptionInsideTheDomainRescuesItsBlocks) {
  const Exception internet{binding("0.0.0.0/0", 9), true};
  set({.exceptions = {internet}});
  sign("10.1.0.0/16", 9);
  rules.offer({{binding("10.1.0.0/16", 9)}});
  rules.revoke(binding("10.1.0.0/16", 9));
  EXPECT_EQ(installed("10.1.0.0/16").rules.size(), 1);

  set({.domain_ipv4 = {block("10.0.0.0/8")}, .exceptions = {internet}});
  EXPECT_EQ(installed("10.1.0.0/16"), Installed{});
  EXPECT_EQ(verdict("10.0.0.0/8", 9), "not-found");
  EXPECT_EQ(verdict("11.0.0.0/8", 9), "exception");

  set({.domain_ipv4 = {block("10.0.0.0/8"), block("10.2.0.0/16")},
       .exceptions = {internet, {binding("10.0.0.0/8", 9), true}}});
  EXPECT_EQ(installed("10.1.0.0/16").rules.size(), 1);
  EXPECT_EQ(verdict("10.2.0.0/24", 9), "not-found");
}

TEST_F(Rules, LocalThenStaticThenBgpThenDerived) {
  set({}, true);
  for (const unsigned number : {1, 2, 3, 4}) sign("10.0.0.0/8", number);
  const std::array offers{Candidate{{binding("10.0.0.0/8", 3)}, Source::bgp},
                          Candidate{{binding("10.0.0.0/8", 2)}, Source::configured},
                          Candidate{{binding("10.0.0.0/8", 4)}, Source::local}};
  EXPECT_EQ(installed("10.0.0.0/8").rules.size(), 4);
  for (const Candidate& offer : offers) {
    rules.offer(offer);
    const Installed& now = installed("10.0.0.0/8");
    ASSERT_EQ(now.rules.size(), 1);
    EXPECT_EQ(now.rules[0].prefix, offer.rule.binding.mapping_prefix);
    EXPECT_EQ(now.local, offer.source == Source::local);
    EXPECT_EQ(now.bindings.size(), 4) << "any authorised pair may be a source";
  }
}

TEST_F(Rules, AMoreSpecificMoaOfOurOwnIsNoRemoteRule) {
  set({}, true);
  sign("10.0.0.0/8", 1);
  sign("10.1.0.0/16", 1);
  sign("11.0.0.0/8", 1);
  rules.offer({{binding("10.0.0.0/8", 1)}, Source::local});
  EXPECT_THAT(judged("10.1.0.0/16"), ElementsAre("derived 1 own-block"));
  EXPECT_THAT(judged("11.0.0.0/8"), ElementsAre("derived 1 installed"));
}

TEST_F(Rules, RoasJudgeTheOriginOfBgpRulesWhateverTheirMaxLength) {
  sign("10.0.0.0/8", 1);
  rules.offer({.rule = {binding("10.0.0.0/8", 1)}, .source = Source::bgp, .origin_as = 65001});
  const auto after = [&](std::uint32_t asn) {
    rules.add_roa({range("2001:db8::/32"), 32, asn});
    rules.commit(table);
    return judged("10.0.0.0/8");
  };
  EXPECT_THAT(judged("10.0.0.0/8"), ElementsAre("bgp 1 installed"));
  EXPECT_THAT(after(65002), ElementsAre("bgp 1 roa-invalid"));
  EXPECT_THAT(after(65001), ElementsAre("bgp 1 installed"));
}

TEST_F(Rules, LocalOverridesOfRoasJudgeBgpRulesAgain) {
  sign("10.0.0.0/8", 1);
  rules.offer({.rule = {binding("10.0.0.0/8", 1)}, .source = Source::bgp, .origin_as = 65001});
  rules.add_roa({range("2001:db8::/32"), 32, 65002});
  const auto under = [&](Policy policy) {
    set(std::move(policy));
    rules.commit(table);
    return installed("10.0.0.0/8").rules.size();
  };
  const net::RoaFilter all{.prefix = range("::/0")};
  EXPECT_EQ(under({}), 0);
  EXPECT_EQ(under({.roa_filters = {{.asn = 65002}}}), 1);
  EXPECT_EQ(under({.roa_filters = {{.prefix = range("2001:db8::/33")}}}), 0);
  EXPECT_EQ(under({.roa_assertions = {{pe(1).prefix(), 40, 65001}}}), 1);
  EXPECT_EQ(under({.roa_filters = {all}, .roa_assertions = {{range("2000::/3"), 3, 1}}}), 0);
  EXPECT_EQ(under({.roa_filters = {all}, .roa_assertions = {{pe(2).prefix(), 40, 1}}}), 1);
}

TEST_F(Rules, EndAtTheSecondOfTheirExpiry) {
  set({}, true);
  sign("10.0.0.0/8", 1, 50);
  sign("10.0.0.0/8", 1, 100);
  EXPECT_EQ(expire(rules, 99), 0);
  EXPECT_EQ(installed("10.0.0.0/8").rules.size(), 1);
  EXPECT_EQ(expire(rules, 100), 1);
  EXPECT_EQ(installed("10.0.0.0/8"), Installed{});
}

TEST_F(Rules, AChangeTouchesOnlyItsOwnBlocks) {
  for (const char* text : {"9.0.0.0/8", "10.0.0.0/7", "10.1.0.0/16", "11.0.0.0/8"}) {
    rules.offer({{binding(text, 1)}});
  }
  rules.commit(table);
  std::vector<std::string> seen;
  const auto observer =
      rules.observe([&](const BlockChange& change) { seen.push_back(change.block.to_string()); });
  sign("10.0.0.0/8", 1);
  rules.commit(table);
  EXPECT_THAT(std::exchange(seen, {}), ElementsAre("10.0.0.0/8", "10.1.0.0/16"));

  const unsigned batches = table.batches;
  replace_rpki(rules, [&] { sign("10.0.0.0/8", 1, 200); });
  rules.commit(table);
  EXPECT_THAT(seen, IsEmpty()) << "a renewal changes no rule";
  EXPECT_EQ(table.batches, batches);
}

TEST_F(Rules, LossesCanBeForeseen) {
  sign("10.0.0.0/8", 1);
  sign("11.0.0.0/8", 2);
  set({}, true);
  rules.commit(table);
  std::vector<net::Binding> losing;
  Forecast forecast(rules, {.filters = {{.mapping_prefix = pe(2).prefix()}}});
  while (forecast.step([&](const Judged& rule) { losing.push_back(rule.rule.binding); })) {
  }
  EXPECT_THAT(losing, ElementsAre(binding("11.0.0.0/8", 2)));
  EXPECT_THAT(judged("11.0.0.0/8"), ElementsAre("derived 2 installed"));
}

}  // namespace
}  // namespace fourmap::control::test
