// What a dry run of signing or revoking foresees, held against what the rule database then does.
#include "control/audit/moa_forecast.hpp"

#include <random>

#include "tests/control/table_copy.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class Foreseen : public testing::Test {
 protected:
  /// Feeds the forecast as a snapshot would, and returns each change as a line.
  std::vector<std::string> foresee(const MoaChange& change) {
    rules.set_policy(policy);
    rules.commit(table);
    MoaForecast forecast(policy, change);
    const RpkiSet& rpki = rules.validator().rpki();
    for (RuleDatabase::Cursor at; (at = rpki.next_block(at));) {
      rpki.for_each_of(*at, [&](const auto& each) { forecast.add_authorisation(each.binding); });
    }
    std::vector<std::string> lines;
    for (const Judged& rule : all_rules()) {
      const auto [now, then] = forecast.add_rule(rule.rule.binding, rule.source, rule.state);
      if (now != then) lines.push_back(line(rule.rule.binding, now, then));
    }
    for (const auto& [block, rule] : forecast.cut_offs()) {
      lines.push_back(fmt::format("{} is cut off from {}", block, rule.block));
    }
    for (const auto& each : forecast.ignored())
      lines.push_back(fmt::format("{} hidden", each.block));
    return lines;
  }
  std::vector<Judged> all_rules() const {
    std::vector<Judged> all;
    for (RuleDatabase::Cursor at; (at = rules.next_block(at));) {
      std::ranges::copy(rules.candidates(*at), std::back_inserter(all));
    }
    std::ranges::sort(all, {}, [](const Judged& each) { return each.rule.binding; });
    return all;
  }
  static std::string line(const net::Binding& rule, Validity now, Validity then) {
    return fmt::format("{} {} > {}", rule.block, name(now), name(then));
  }

  Policy policy{.derive_rules = false};
  RuleDatabase rules;
  TableCopy table;
};

TEST_F(Foreseen, AFirstCoveringMoaCutsOffTheMoreSpecificsThatAreNotSignedWithIt) {
  policy.exceptions = {{binding("10.0.0.0/8", 1)}, {binding("10.0.0.0/8", 2), true}};
  rules.offer({{binding("10.0.0.0/8", 1)}});
  rules.offer({{binding("10.1.0.0/16", 2)}});
  EXPECT_THAT(foresee({{binding("10.0.0.0/8", 1)}}),
              ElementsAre("10.0.0.0/8 exception > valid", "10.1.0.0/16 exception > invalid"));
  EXPECT_THAT(foresee({{binding("10.0.0.0/8", 1), binding("10.1.0.0/16", 2)}}),
              ElementsAre("10.0.0.0/8 exception > valid", "10.1.0.0/16 exception > valid"));
}

TEST_F(Foreseen, AMoaForAPartOfAnExceptedRuleCutsThatPartOff) {
  policy.exceptions = {{binding("10.0.0.0/8", 1)}};
  rules.offer({{binding("10.0.0.0/8", 1)}, Source::local});
  const MoaChange part{{binding("10.1.0.0/16", 1)}};
  const std::string cut_off = "10.1.0.0/16 is cut off from 10.0.0.0/8";
  EXPECT_THAT(foresee(part), ElementsAre(cut_off));

  policy.derive_rules = true;
  EXPECT_THAT(foresee(part), ElementsAre(cut_off)) << "the derived rule would be own-block";
  EXPECT_THAT(foresee({{binding("10.1.0.0/16", 2)}}), IsEmpty());
  policy.derive_rules = false;

  policy.fallbacks = {block("10.0.0.0/7")};
  EXPECT_THAT(foresee(part), IsEmpty());
  policy.fallbacks.clear();

  rules.offer({{binding("10.1.0.0/17", 1)}});
  EXPECT_THAT(foresee(part), ElementsAre("10.1.0.0/17 not-found > valid", cut_off));
  rules.offer({{binding("10.1.128.0/17", 1)}});
  EXPECT_THAT(foresee(part), testing::Not(testing::Contains(cut_off)));
}

TEST_F(Foreseen, ABlockThatIsBarredAlreadyOrHiddenLosesNothing) {
  policy.exceptions = {{binding("0.0.0.0/0", 9)}};
  policy.domain_ipv4 = {block("10.0.0.0/8")};
  policy.filters = {{.block = block("11.0.0.0/8")}};
  rules.offer({{binding("0.0.0.0/0", 9)}});
  EXPECT_THAT(foresee({{binding("10.1.0.0/16", 1), binding("11.0.0.0/8", 1)}}),
              ElementsAre("11.0.0.0/8 hidden"));
}

TEST_F(Foreseen, NoExceptionRescuesADerivedRule) {
  policy = {.exceptions = {{binding("10.0.0.0/8", 1)}}};
  rules.authorise({binding("10.0.0.0/8", 1), 100});
  EXPECT_THAT(foresee({.removed = {binding("10.0.0.0/8", 1)}}),
              ElementsAre("10.0.0.0/8 valid > not-found"));
}

TEST_F(Foreseen, IsWhatHappens) {
  std::mt19937 random(1);
  const auto any = [&] {
    const auto inside = net::Ipv4Prefix::containing({0x0a000000 | (std::uint32_t(random()) >> 8)},
                                                    8 + random() % 4);
    return net::Binding{inside, pe(1 + random() % 2)};
  };
  policy.exceptions = {{binding("10.0.0.0/8", 1), true}, {any()}};
  policy.assertions = {any()};
  for (int i = 0; i < 20; ++i) rules.offer({{any()}});

  std::set<net::Binding> signed_now;
  std::size_t changes = 0;
  for (int round = 0; round < 100; ++round) {
    MoaChange change{{any(), any()}};
    for (const net::Binding& each : signed_now) {
      if (random() % 3 != 0 && !change.added.contains(each)) change.removed.insert(each);
    }
    auto foreseen = foresee(change);
    std::erase_if(foreseen, [](const std::string& each) { return each.contains("cut off"); });
    const std::vector<Judged> before = all_rules();
    for (const net::Binding& each : change.added) {
      rules.authorise({each, 100});
      signed_now.insert(each);
      EXPECT_TRUE(change.range().covers(each.block));
    }
    for (const net::Binding& each : change.removed) {
      rules.revoke(each);
      signed_now.erase(each);
    }
    std::vector<std::string> happened;
    const std::vector<Judged> after = all_rules();
    for (std::size_t i = 0; i < before.size(); ++i) {
      if (before[i].validity == after.at(i).validity) continue;
      happened.push_back(line(before[i].rule.binding, before[i].validity, after[i].validity));
    }
    ASSERT_EQ(foreseen, happened) << "round " << round;
    changes += happened.size();
  }
  EXPECT_GT(changes, 100);
}

}  // namespace
}  // namespace fourmap::control::test
