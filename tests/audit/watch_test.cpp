// What is logged and counted of local blocks, fallbacks and exceptions.
#include "control/audit/audit.hpp"
#include "io/log.hpp"
#include "tests/control/table_copy.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Watched : public testing::Test {
 protected:
  void SetUp() override { log::set_level(log::Level::info); }
  void TearDown() override { log::set_level(level_); }

  /// Judges all changes, lets the watchers finish, and returns what they logged.
  std::vector<std::string> settle() {
    testing::internal::CaptureStderr();
    rules.set_policy(policy);
    rules.commit(table);
    // Background jobs take turns, so this one outlasts those that are awake.
    io::Job last(scheduler, io::Priority::background, [this, turns = 100]() mutable {
      if (--turns == 0) loop.stop();
      return turns > 0;
    });
    last.wake();
    loop.run();
    std::vector<std::string> lines;
    std::istringstream text(testing::internal::GetCapturedStderr());
    for (std::string line; std::getline(text, line);) lines.push_back(line);
    return lines;
  }
  void sign(std::string_view text, unsigned number) {
    rules.authorise({binding(text, number), 100});
  }
  std::pair<std::string_view, std::uint64_t> survey(std::string_view text, unsigned number) {
    policy.exceptions = {{binding(text, number), true}};
    rules.set_policy(policy);
    ExceptionSurvey survey(rules.validator(), policy.exceptions[0]);
    while (survey.advance()) {
    }
    return {name(survey.obstacle().value_or(ExceptionState::unused)), survey.addresses()};
  }

  io::Loop loop;
  io::Scheduler scheduler{loop};
  Policy policy{.derive_rules = false};
  RuleDatabase rules;
  TableCopy table;

 private:
  log::Level level_ = log::level();
};

TEST_F(Watched, ALocalBlockThatStopsBeingValidIsLoggedAndCounted) {
  const LocalValidity watch(loop, rules);
  const Candidate learnt{.rule = {binding("10.1.0.0/16", 1)}, .source = Source::local, .peer = 3};
  rules.offer(learnt);
  rules.offer({.rule = {binding("10.2.0.0/16", 1)}, .source = Source::bgp, .peer = 1});
  rules.offer({.rule = {binding("10.3.0.0/16", 1), {}, net::Origin::external},
               .source = Source::local,
               .peer = 2});
  EXPECT_THAT(settle(), IsEmpty()) << "it has not been valid yet";
  sign("10.0.0.0/8", 1);
  EXPECT_THAT(settle(), IsEmpty());
  EXPECT_THAT(watch.blocks(), ElementsAre(1, 0, 0, 0));

  policy.exceptions = {{learnt.rule.binding}};
  rules.revoke(binding("10.0.0.0/8", 1));
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("10.1.0.0/16 under 2001:db8:100::/40 has gone from "
                                              "valid to exception")));
  sign("10.0.0.0/8", 2);
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("from exception to invalid, and is no longer")));
  EXPECT_THAT(watch.blocks(), ElementsAre(0, 0, 1, 0));
  sign("10.1.0.0/16", 1);
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("is back from invalid to valid")));

  rules.withdraw(learnt);
  EXPECT_THAT(settle(), IsEmpty()) << "a withdrawal is no loss of validity";
  EXPECT_THAT(watch.blocks(), ElementsAre(0, 0, 0, 0));
  EXPECT_THAT(watch.losses(), ElementsAre(0, 1, 1, 0));
}

TEST_F(Watched, ManyLocalBlocksAreSummedUp) {
  const LocalValidity watch(loop, rules, {});
  sign("10.0.0.0/8", 1);
  for (std::uint32_t i = 0; i < 1000; ++i) {
    rules.offer(
        {{{net::Ipv4Prefix::containing({0x0a000000 + (i << 8)}, 24), pe(1)}}, Source::local});
  }
  settle();
  rules.revoke(binding("10.0.0.0/8", 1));
  auto lines = settle();
  for (int tries = 0; tries < 1000 && lines.size() == LocalValidity::lines_in_a_period; ++tries) {
    std::ranges::copy(settle(), std::back_inserter(lines));
  }
  ASSERT_EQ(lines.size(), LocalValidity::lines_in_a_period + 1);
  EXPECT_THAT(lines.back(), HasSubstr("980 more local blocks have lost their validity"));
  EXPECT_THAT(watch.losses(), ElementsAre(0, 0, 0, 1000));
}

TEST_F(Watched, AFallbackIsLoggedWhileSomeOfItsAddressesHaveNoRule) {
  FallbackWatch watch(scheduler, rules);
  policy.exceptions = {{binding("0.0.0.0/0", 9)}};
  policy.fallbacks = {block("10.0.0.0/23")};
  sign("10.0.0.0/8", 1);
  EXPECT_THAT(settle(), IsEmpty());
  watch.start();
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("cannot fall back: no rule at all covers 512")));

  rules.offer({{binding("0.0.0.0/0", 9)}});
  rules.offer({{binding("10.0.0.0/24", 1)}});
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("10.0.0.0/23 falls back: 256 of its addresses")));
  EXPECT_EQ(watch.active(), 1);
  for (const char* rest : {"10.0.1.0/24", "10.0.0.0/16"}) {
    rules.offer({{binding(rest, 1)}});
    EXPECT_THAT(settle(), ElementsAre(HasSubstr("needs its fallback no longer"))) << rest;
    EXPECT_EQ(watch.active(), 0);
    rules.withdraw({{binding(rest, 1)}});
    EXPECT_THAT(settle(), ElementsAre(HasSubstr("falls back")));
  }
  policy.fallbacks.clear();
  EXPECT_THAT(settle(), ElementsAre(HasSubstr("the config does not allow it")));
  EXPECT_EQ(watch.active(), 0);
}

TEST_F(Watched, AnExceptionKeepsTheAddressesThatNothingLongerGuards) {
  using testing::Pair;
  EXPECT_THAT(survey("0.0.0.0/0", 1), Pair("unused", std::uint64_t{1} << 32));
  sign("10.0.0.0/24", 2);
  sign("10.0.0.128/25", 2);
  sign("255.255.255.255/32", 2);
  EXPECT_THAT(survey("0.0.0.0/0", 1), Pair("unused", (std::uint64_t{1} << 32) - 257));
  EXPECT_THAT(survey("10.0.0.0/23", 1), Pair("unused", 256));
  EXPECT_THAT(survey("10.0.0.0/24", 1), Pair("overruled", 0));
  EXPECT_THAT(survey("10.0.0.0/26", 2), Pair("superseded", 0));

  policy.domain_ipv4 = {block("10.0.1.0/24")};
  EXPECT_THAT(survey("10.0.1.0/24", 1), Pair("unused", 256));
  EXPECT_THAT(survey("10.0.0.0/23", 1), Pair("shadowed", 0));
  policy.fallbacks = {block("10.0.1.0/25")};
  EXPECT_THAT(survey("10.0.0.0/23", 1), Pair("unused", 0));
  policy = {.filters = {{.mapping_prefix = pe(2).prefix()}}};
  EXPECT_THAT(survey("10.0.0.0/23", 1), Pair("unused", 512));
}

TEST_F(Watched, EachReviewWarnsOfTheExceptionsThatCanMatchNothing) {
  ExceptionWatch watch(loop, scheduler, rules);
  policy.exceptions = {{binding("10.0.0.0/8", 1)}, {binding("11.0.0.0/8", 1)}};
  sign("11.0.0.0/8", 2);
  EXPECT_THAT(settle(), IsEmpty());
  for (int reviews = 0; reviews < 2; ++reviews) {
    watch.review({}, true);
    EXPECT_THAT(settle(), ElementsAre(HasSubstr("11.0.0.0/8 under 2001:db8:100::/40 can match "
                                                "nothing, as it is overruled")));
  }
}

TEST_F(Watched, AConfigAloneShowsSomeOfThem) {
  policy.exceptions = {{binding("10.0.0.0/8", 1)}};
  const std::array longer{Candidate{{binding("10.1.0.0/16", 1)}}};
  EXPECT_THAT(exception_warnings(policy, longer, false), ElementsAre(HasSubstr("matches no")));
  EXPECT_THAT(exception_warnings(policy, longer, true), IsEmpty());
  policy.exceptions[0].or_longer = true;
  EXPECT_THAT(exception_warnings(policy, longer, false), IsEmpty());
  policy.domain_ipv4 = {block("10.0.0.0/9"), block("10.128.0.0/9")};
  EXPECT_THAT(exception_warnings(policy, longer, true), ElementsAre(HasSubstr("shadowed")));
}

TEST_F(Watched, AnExceptionKeepsItsCountersAcrossReloads) {
  const Exception first{binding("10.0.0.0/8", 1)}, second{binding("9.0.0.0/8", 1)};
  const auto meter = [&](const Exception& exception) {
    settle();
    return rules.installed(exception.block()).bindings.at(0).meter;
  };
  policy.exceptions = {first};
  EXPECT_EQ(meter(first), 0);
  policy.meter_exceptions = true;
  EXPECT_EQ(meter(first), 1);
  policy.exceptions.push_back(second);
  EXPECT_EQ(meter(first), 1);
  EXPECT_EQ(meter(second), 2);

  for (std::uint32_t i = 0; i < dataplane::max_exception_meters; ++i) {
    policy.exceptions.push_back({{net::Ipv4Prefix::containing({0x0b000000 + i}, 32), pe(1)}});
  }
  EXPECT_EQ(meter(policy.exceptions[dataplane::max_exception_meters - 1]),
            dataplane::max_exception_meters);
  EXPECT_EQ(meter(policy.exceptions.back()), 0);
}

}  // namespace
}  // namespace fourmap::control::test
