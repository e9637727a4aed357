// The searches and the statistics, against a model of a PE and of a generator.
#include "load/procedures.hpp"

#include <gmock/gmock.h>

#include <random>

#include "load/pacer.hpp"
#include "load/report.hpp"
#include "load/statistics.hpp"

namespace fourmap::load {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::Ge;
using testing::HasSubstr;
using testing::Le;

/// Frames a second.
struct Model {
  double pe = 1e9;
  double sender = 1e9;
  double receiver = 1e9;
  double buffered_frames = 0;

  Trial operator()(const TrialPlan& plan) const {
    const double sent = std::min(*plan.rate, sender) * plan.seconds;
    const double forwarded = std::min(sent, pe * plan.seconds + buffered_frames);
    const double received = std::min(forwarded, receiver * plan.seconds);
    return {.plan = plan,
            .sent = static_cast<std::uint64_t>(sent),
            .arrivals = {.received = static_cast<std::uint64_t>(received)},
            .overrun = received < forwarded};
  }
};

constexpr Search search{
    .ceiling = 14'880'952, .search_seconds = 1, .seconds = 60, .resolution_percent = 0.5};

auto just_below(double rate) { return AllOf(Le(rate + 1), Ge(rate * 0.99)); }

TEST(Throughput, IsFoundWithinTheResolutionAndEndsWithAFullTrial) {
  for (const double capacity : {14'000'000.0, 7'440'476.0, 1'234'567.0, 900.0}) {
    const Throughput found = find_throughput(search, Model{.pe = capacity});
    EXPECT_THAT(found.rate, just_below(capacity));
    EXPECT_EQ(found.limit, Limit::pe);
    EXPECT_EQ(found.trials.back().plan.seconds, 60);
    EXPECT_LT(found.trials.size(), 25);
  }
}

TEST(Throughput, IsNotFooledByABufferThatShortTrialsDoNotFill) {
  const Throughput found = find_throughput(search, Model{.pe = 1e6, .buffered_frames = 300'000});
  EXPECT_THAT(found.rate, just_below(1e6 + 300'000.0 / 60));
}

TEST(Throughput, AtTheCeilingTakesTwoTrials) {
  const Throughput found = find_throughput(search, Model{});
  EXPECT_EQ(found.rate, search.ceiling);
  EXPECT_EQ(found.limit, Limit::ceiling);
  EXPECT_EQ(found.trials.size(), 2);
}

TEST(Throughput, BlamesTheSlowestOfTheThree) {
  for (const auto& [model, limit] : {std::pair{Model{.pe = 5e6, .sender = 3e6}, Limit::generator},
                                     {Model{.pe = 5e6, .receiver = 3e6}, Limit::generator},
                                     {Model{.pe = 3e6, .sender = 5e6}, Limit::pe},
                                     {Model{.pe = 3e6, .receiver = 5e6}, Limit::pe}}) {
    const Throughput found = find_throughput(search, model);
    EXPECT_THAT(found.rate, just_below(3e6));
    EXPECT_EQ(found.limit, limit);
  }
}

TEST(Throughput, MayAllowSomeLoss) {
  Search lenient = search;
  lenient.allowed_loss_percent = 10;
  EXPECT_THAT(find_throughput(lenient, Model{.pe = 9e6}).rate, just_below(10e6));
}

TEST(Throughput, IsZeroIfEveryTrialLoses) {
  const Throughput found = find_throughput(search, [](const TrialPlan& plan) {
    Trial trial = Model{}(plan);
    --trial.arrivals.received;
    return trial;
  });
  EXPECT_EQ(found.rate, 0);
  EXPECT_EQ(found.limit, Limit::pe);
}

TEST(Procedures, EndAtTheFirstFault) {
  const RunTrial mangling = [](const TrialPlan& plan) {
    Trial trial = Model{}(plan);
    trial.arrivals.wrong = 1;
    return trial;
  };
  const Throughput found = find_throughput(search, mangling);
  EXPECT_EQ(found.rate, 0);
  EXPECT_EQ(found.trials.size(), 1);
  EXPECT_EQ(find_loss_rates(1e6, 1, mangling).size(), 1);
  EXPECT_EQ(repeat({.seconds = 1, .rate = 1e6}, 20, mangling).size(), 1);
  EXPECT_EQ(repeat({.seconds = 1, .rate = 1e6}, 20, Model{}).size(), 20);
}

TEST(LossRates, GoDownInTenthsUntilTwoTrialsLoseNothing) {
  const auto offered = [](const Model& model) {
    std::vector<double> rates;
    for (const Trial& trial : find_loss_rates(1000, 1, model))
      rates.push_back(trial.offered_rate());
    return rates;
  };
  EXPECT_THAT(offered({.pe = 750}), ElementsAre(1000, 900, 800, 700, 600));
  EXPECT_THAT(offered({.pe = 460, .sender = 500}), ElementsAre(500, 450, 400));
  EXPECT_EQ(find_loss_rates(1000, 1, Model{.pe = 750}).front().loss_percent(), 25);
}

TEST(Trial, HasAFaultIfNothingOrTooMuchComesBack) {
  EXPECT_THAT(*(Trial{.sent = 5}).fault(), HasSubstr("none of 5"));
  EXPECT_THAT(*(Trial{.sent = 5, .arrivals = {.received = 7}}).fault(), HasSubstr("2 frames"));
  EXPECT_TRUE((Trial{.sent = 5, .arrivals = {.received = 4, .duplicated = 1}}).fault());
  EXPECT_FALSE((Trial{.sent = 5, .arrivals = {.received = 4}}).fault());
}

TEST(Table, SaysWhenTheGeneratorIsTheLimit) {
  const auto line = [](const Model& model) {
    const Row row{Direction::encapsulate, "64", 6e6, find_throughput(search, model)};
    return table_lines(load::Test::throughput, row);
  };
  EXPECT_EQ(line({.sender = 3e6}),
            "encapsulate        64     3000000        50.0  the generator is the limit\n");
  EXPECT_THAT(line({.pe = 3e6}), testing::Not(HasSubstr("generator")));
}

TEST(Table, HasALineForEachDirectionAndOneForTheirSum) {
  const auto both = [](const TrialPlan& plan) {
    const TrialPlan half{plan.seconds, *plan.rate / 2};
    return Trial::sum({Model{}(half), Model{.pe = 1e6}(half)});
  };
  const Row trial{.direction = Direction::to_core,
                  .size = "64",
                  .line_rate = 8e6,
                  .trials = {both({.seconds = 1, .rate = 4e6})},
                  .reverse = Direction::from_core};
  EXPECT_EQ(table_lines(load::Test::trial, trial),
            "to-core            64     2000000        50.0     2000000           0           0     "
            "      0\n"
            "from-core          64     2000000        50.0     2000000     1000000          50     "
            "      0\n"
            "sum                64     4000000        50.0     4000000     1000000          25     "
            "      0\n");
  // The slower direction decides.
  EXPECT_THAT(find_throughput(search, both).rate, just_below(2e6));
  EXPECT_THAT(*Trial::sum({{.sent = 5, .arrivals = {.received = 5}}, {.sent = 5}}).fault(),
              HasSubstr("from the core, none of 5"));
}

TEST(Outages, AreTheRunsOfLostFramesInWhateverOrderTheRestCame) {
  const auto outages = [](std::initializer_list<std::pair<unsigned, unsigned>> lost) {
    ArrivalMap map(1000);
    for (unsigned number = 1000; number-- > 0;) {
      const auto holds = [&](auto run) { return number >= run.first && number < run.second; };
      if (std::ranges::none_of(lost, holds)) map.add(number);
    }
    const Outages found = map.outages(1000, 1000);
    return std::tuple(found.count, found.total, found.longest, found.longest_at, found.recovered);
  };
  EXPECT_EQ(outages({}), std::tuple(0U, 0, 0, 0, true));
  EXPECT_EQ(outages({{0, 1}, {63, 65}, {128, 448}, {449, 500}}),
            std::tuple(4U, 374, 320, 128, true));
  EXPECT_EQ(outages({{5, 7}, {900, 1000}}), std::tuple(2U, 102, 100, 900, false));
}

TEST(Pacer, KeepsTheRateAndForgoesWhatAStallCost) {
  Pacer pacer(0.25);
  std::uint64_t sent = 0;
  for (std::uint64_t tick = 0; tick < 4000; ++tick) {
    const std::uint64_t due = pacer.due(tick);
    ASSERT_LE(due, 1);
    pacer.sent(due);
    sent += due;
  }
  EXPECT_EQ(sent, 1000);
  EXPECT_EQ(pacer.due(1'000'000), Pacer::most_owed);
  pacer.sent(Pacer::most_owed);
  EXPECT_EQ(pacer.due(1'000'004), 1);
}

TEST(Histogram, AgreesWithASortedList) {
  std::mt19937_64 random(1);
  std::vector<std::uint64_t> values(1000);
  Histogram all, half;
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = random() >> random() % 64;
    (i % 2 == 0 ? all : half).add(values[i]);
  }
  all += half;
  std::ranges::sort(values);
  EXPECT_EQ(all.percentile(0), values.front());
  EXPECT_EQ(all.percentile(100), values.back());
  for (unsigned rank = 1; rank < 1000; rank += 2) {
    const std::uint64_t exact = values[rank - 1];
    ASSERT_LE(all.percentile(rank / 10.0) - exact, exact / 128) << rank;
  }
}

TEST(Spread, HasTheMiddleOfTheTwoMiddleValues) {
  EXPECT_EQ(Spread::of({9, 1, 2}).median, 2);
  const Spread four = Spread::of({9, 1, 4, 2});
  EXPECT_THAT((std::array{four.median, four.min, four.max}), ElementsAre(3, 1, 9));
}

}  // namespace
}  // namespace fourmap::load
