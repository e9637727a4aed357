// What goes first: the scheduler, the rule database's marks, the RTR backlog, and the committer.
#include <future>
#include <random>

#include "control/commit/committer.hpp"
#include "control/daemon/lifecycle.hpp"
#include "control/rtr/backlog.hpp"
#include "tests/control/table_copy.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using io::Priority;
using testing::ElementsAre;

net::Ipv4Prefix nth(unsigned number) {
  return net::Ipv4Prefix::containing({0x0a000000 + (number << 8)}, 24);
}

TEST(Scheduler, RunsTheMostUrgentJobAndLetsEqualsTakeTurns) {
  io::Loop loop;
  io::Scheduler scheduler(loop);
  std::string order;
  const auto twice = [&](char name) {
    return [&order, name] { return std::ranges::count(order += name, name) < 2; };
  };
  io::Job urgent(scheduler, Priority::lost_authority, twice('u'));
  io::Job a(scheduler, Priority::decisions, twice('a'));
  io::Job b(scheduler, Priority::decisions, [&] {
    if (!order.contains('u')) urgent.wake();
    return twice('b')();
  });
  io::Job last(scheduler, Priority::background, [&] {
    loop.stop();
    return false;
  });
  for (io::Job* job : {&last, &a, &b}) job->wake();
  loop.run();
  EXPECT_EQ(order, "abuuab");
}

TEST(Scheduler, LetsTheLoopServeItsTimersDuringEndlessWork) {
  io::Loop loop;
  io::Scheduler scheduler(loop);
  io::Timer timer(loop);
  unsigned steps = 0;
  io::Job endless(scheduler, Priority::revocations, [&] {
    if (++steps == 1) timer.start({}, [&] { loop.stop(); });
    return true;
  });
  endless.wake();
  loop.run();
  EXPECT_GT(steps, 0);
  EXPECT_GT(loop.stalls().longest, 0);
}

TEST(Lifecycle, NeverBecomesReadyOnceItDrains) {
  using enum Lifecycle::Event;
  std::vector<Phase> entered;
  Lifecycle lifecycle([&](Phase phase) { entered.push_back(phase); });
  for (const auto event : {data_committed, host_loaded, stop_signal, data_committed, stop_signal}) {
    lifecycle.handle(event);
  }
  EXPECT_THAT(entered, ElementsAre(Phase::waiting_for_data, Phase::draining, Phase::stopped));
}

/// The real committer, with a writer that takes a batch only when the test lets it.
class Commits : public testing::Test, dataplane::TableWriter {
 protected:
  void commit(const dataplane::Batch& batch) override {
    open.wait();
    table.commit(batch);
    if (after_batch) after_batch(batch);
  }
  void run_until_settled() {
    committer.when_settled([this] { loop.stop(); });
    loop.run();
  }

  io::Loop loop;
  io::Scheduler scheduler{loop};
  RuleDatabase rules;
  TableCopy table;
  std::promise<void> opener;
  std::shared_future<void> open = opener.get_future();
  std::function<void(const dataplane::Batch&)> after_batch;  ///< On the writer's thread.
  Committer committer{loop, scheduler, rules, *this};
};

TEST_F(Commits, ARevocationWaitsForTwoSmallBatchesAtMost) {
  opener.set_value();
  const net::Binding revoked = binding("203.0.113.0/24", 1);
  rules.authorise({revoked, 100});
  run_until_settled();
  ASSERT_EQ(table.blocks.size(), 1);

  for (unsigned i = 0; i < 40'000; ++i) rules.authorise({{nth(i), pe(1)}, 100});
  std::size_t blocks_by_then = 0;
  after_batch = [&](const dataplane::Batch& /*batch*/) {
    if (blocks_by_then == 0 && !table.blocks.contains(revoked.block)) {
      blocks_by_then = table.blocks.size();
    }
  };
  committer.on_committed([&](auto /*decisions*/) { rules.revoke(revoked); });
  run_until_settled();
  EXPECT_EQ(table.blocks.size(), 40'000);
  EXPECT_THAT(blocks_by_then, testing::AllOf(testing::Gt(0), testing::Lt(15'000)));
}

TEST_F(Commits, AStalledWriterHoldsUpNeitherTheLoopNorMemory) {
  for (unsigned i = 0; i < 40'000; ++i) rules.authorise({{nth(i), pe(1)}, 100});
  std::size_t judged = 0;
  io::Timer timer(loop);
  const auto observer = rules.observe([&](const BlockChange& /*change*/) {
    ++judged;
    timer.start(std::chrono::milliseconds(50), [&] { loop.stop(); });
  });
  loop.run();
  EXPECT_LT(judged, 10'000);
  EXPECT_EQ(rules.counts()[std::size_t(State::installed)], 0) << "the workers have none yet";
  opener.set_value();
  while (rules.counts()[std::size_t(State::installed)] < 40'000) run_until_settled();
  EXPECT_EQ(table.blocks.size(), 40'000);
}

class Order : public testing::Test {
 protected:
  /// The blocks of one step, as the table writer would get them.
  std::vector<std::string> step(Urgency urgency) {
    dataplane::Batch batch;
    rules.decide(urgency, batch);
    std::vector<std::string> blocks;
    for (const auto& each : batch.changes().blocks) blocks.push_back(each.block.to_string());
    return blocks;
  }

  RuleDatabase rules;
  TableCopy table;
};

TEST_F(Order, WhatReplacesARevokedBlockIsInstalledBeforeThatGoes) {
  for (const char* text : {"10.0.0.0/23", "11.0.1.0/24"}) rules.authorise({binding(text, 1), 100});
  rules.commit(table);
  for (const char* text : {"9.0.0.0/8", "10.0.0.0/24", "10.0.1.0/24", "11.0.0.0/16"}) {
    rules.authorise({binding(text, 1), 100});
  }
  for (const char* text : {"10.0.0.0/23", "11.0.1.0/24"}) rules.revoke(binding(text, 1));
  EXPECT_THAT(
      step(Urgency::lost_authority),
      ElementsAre("10.0.0.0/24", "10.0.1.0/24", "10.0.0.0/23", "11.0.0.0/16", "11.0.1.0/24"));
}

TEST_F(Order, AWalkOfAWholeTableHoldsUpNoOtherRevocation) {
  rules.authorise({binding("10.0.0.0/8", 1), 100});
  rules.authorise({binding("203.0.113.0/24", 1), 100});
  for (unsigned i = 0; i < 5000; ++i) rules.offer({{{nth(i), pe(1)}}});
  rules.commit(table);
  rules.revoke(binding("10.0.0.0/8", 1));
  EXPECT_THAT(step(Urgency::lost_authority), testing::SizeIs(testing::Lt(1000)));
  rules.revoke(binding("203.0.113.0/24", 1));
  EXPECT_EQ(step(Urgency::lost_authority).at(0), "203.0.113.0/24");
}

TEST_F(Order, ARouteConcernsOnlyTheRulesUnderItsMappingPrefix) {
  Reach reach = Reach::route;
  rules.set_routes({.reach = [&](auto& prefix) { return prefix == pe(2) ? reach : Reach::route; }});
  for (unsigned i = 0; i < 5000; ++i) rules.authorise({{nth(i), pe(i == 4000 ? 2 : 1)}, 100});
  rules.commit(table);
  reach = Reach::none;
  rules.route_changed(pe(2).prefix(), true);
  EXPECT_THAT(step(Urgency::lost_reachability), ElementsAre(nth(4000).to_string()));
}

/// The backlog, and the set that it keeps.
struct BacklogCopy {
  std::map<net::Binding, std::pair<net::UnixTime, bool>> held;  ///< With whether it is stale.
  rtr::Backlog backlog{{.binding =
                            [this](const net::rtr::MoaRecord& record, auto& each) {
                              held.erase({each, record.mapping_prefix});
                              if (!record.announce) return;
                              held[{each, record.mapping_prefix}] = {record.expires, false};
                            },
                        .mark_stale =
                            [this] {
                              for (auto& [bound, state] : held) state.second = true;
                            },
                        .sweep =
                            [this] {
                              std::erase_if(held, [](auto& each) { return each.second.second; });
                              return false;
                            }}};
};

TEST(RtrBacklog, AWithdrawalOvertakesAllButWhatOverlapsIt) {
  BacklogCopy copy;
  rtr::Update large;
  for (unsigned i = 0; i < 20'000; ++i) large.moas.push_back({true, 100, pe(1), {nth(i)}});
  copy.held[binding("10.1.0.0/23", 1)];
  copy.backlog.add(large, [] {});
  copy.backlog.add({.moas = {{false, 0, pe(1), {block("10.1.0.0/23")}}}}, [] {});
  while (copy.backlog.overtake()) {
  }
  EXPECT_THAT(copy.held, ElementsAre(testing::Key(binding("10.1.0.0/24", 1)),
                                     testing::Key(binding("10.1.1.0/24", 1))));
}

TEST(RtrBacklog, EndsAsIfEachUpdateHadBeenAppliedInItsTurn) {
  std::mt19937 random(1);
  BacklogCopy copy;
  decltype(copy.held) model;
  std::vector<int> applied;
  for (int number = 0; number < 300; ++number) {
    rtr::Update update{.reset = random() % 10 == 0};
    if (update.reset) model.clear();
    for (unsigned records = random() % 20 == 0 ? 3000 : random() % 5; records > 0; --records) {
      const net::Binding bound{
          net::Ipv4Prefix::containing(nth(random() % 64).address(), 21 + random() % 4),
          pe(1 + random() % 2)};
      const bool announce = update.reset || random() % 3 != 0;
      update.moas.push_back({announce, number, bound.mapping_prefix, {bound.block}});
      announce ? void(model[bound] = {number, false}) : void(model.erase(bound));
    }
    copy.backlog.add(update, [&applied, number] { applied.push_back(number); });
    for (auto steps = number % 50 == 49 ? SIZE_MAX : random() % 3; steps > 0; --steps) {
      if (!copy.backlog.overtake() && !copy.backlog.apply()) break;
    }
    if (copy.backlog.empty()) {
      ASSERT_TRUE(copy.held == model) << "after update " << number;
    }
  }
  EXPECT_EQ(applied.size(), 300);
  EXPECT_TRUE(std::ranges::is_sorted(applied));
}

}  // namespace
}  // namespace fourmap::control::test
