// Table swaps under traffic.
#include <thread>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/observe/explain.hpp"
#include "dataplane/queue/memory_port.hpp"
#include "dataplane/table/table.hpp"
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using namespace dataplane;

constexpr std::uint32_t block_count = 64;

/// Every batch moves all blocks, near and far, to the prefixes of its generation, and changes the
/// next hop's MAC address to match.
void commit_generation(control::RuleDatabase& rules, TableWriter& tables, int generation) {
  const auto each_rule = [](int number, auto visit) {
    visit(binding("192.0.2.0/24", fmt::format("3fff:1:{:x}::/48", number)), control::Source::local);
    for (std::uint32_t i = 0; i < block_count; ++i) {
      visit(binding(fmt::format("20.{}.0.0/{}", i, 16 + i % 16),
                    fmt::format("3fff:2:{:x}::/48", number)),
            control::Source::configured);
    }
  };
  each_rule((generation + 255) % 256, [&](const net::Binding& old, control::Source source) {
    rules.revoke(old);
    rules.withdraw({.rule = {old}, .source = source});
  });
  each_rule(generation % 256, [&](const net::Binding& next, control::Source source) {
    rules.authorise({next, net::UnixTime{1} << 40});
    rules.offer({.rule = {next}, .source = source});
  });
  Batch batch;
  batch.set_next_hop(1,
                     {{.destination = net::MacAddress{{2, 0, 0, 0, 0, std::uint8_t(generation)}}}});
  batch.set_route(net::Ipv6Prefix{}, 1);
  rules.commit(tables, std::move(batch));
}

/// `Traffic` keeps its worker overloaded, and an eighth of it is pings.
void lift_slow_path_limit(TableWriter& tables) {
  Batch batch;
  batch.set_settings({.slow_packets_per_second = 0});
  tables.commit(batch);
}

Pool new_pool() {
  start_eal().value();
  return make_pool({.buffers = 1023}).value();
}

struct Traffic {
  explicit Traffic(Tables& tables)
      : port(buffers.get(),
             [this](net::ByteView sent) { marks.insert({sent[5], sent[14 + 13], sent[14 + 29]}); }),
        worker(tables, {.queues = {&port}, .pool = buffers.get()}),
        thread([this](const std::stop_token& stop) { run(stop); }) {}

  void run(const std::stop_token& stop) {
    std::vector<Bytes> frames;
    for (std::uint32_t i = 0; i < block_count; ++i) {
      const Packet packet(near, net::Ipv4Address{0x14000001 + (i << 16)});
      frames.push_back(frame(i % 8 == 0 ? packet.echo(8) : packet));
    }
    worker.online();
    for (std::size_t next = 0; !stop.stop_requested();) {
      marks.clear();
      for (std::size_t i = 0; i < Worker::burst_size; ++i)
        offered += port.inject(frames[next++ % frames.size()]);
      worker.poll();
      mixed_bursts += marks.size() != 1 ? 1 : 0;
      generations.insert(marks.begin(), marks.end());
      ++bursts;
      std::this_thread::yield();  // There may be fewer cores than threads.
    }
    worker.offline();
  }

  /// Its own, since ThreadSanitizer cannot see DPDK's rings hand a buffer to another thread.
  Pool buffers = new_pool();
  std::set<std::uint8_t> marks, generations;
  std::uint64_t offered = 0, mixed_bursts = 0;
  std::atomic<std::uint64_t> bursts = 0;
  MemoryPort port;
  Worker worker;
  std::jthread thread;
};

TEST(Swap, LosesNothingAndShowsNoHalfBatch) {
  control::RuleDatabase rules;
  Tables tables;
  lift_slow_path_limit(tables);
  commit_generation(rules, tables, 0);
  std::array traffic{Traffic(tables), Traffic(tables)};
  for (int generation = 1; generation <= 400; ++generation) {
    const std::array before{traffic[0].bursts.load(), traffic[1].bursts.load()};
    commit_generation(rules, tables, generation);
    while (traffic[0].bursts == before[0] || traffic[1].bursts == before[1])
      std::this_thread::yield();
  }
  for (Traffic& each : traffic) {
    each.thread.request_stop();
    each.thread.join();
    EXPECT_EQ(each.worker.counters()[Outcome::encapsulated], each.offered);
    EXPECT_EQ(each.mixed_bursts, 0);
    EXPECT_GT(each.generations.size(), 100);
  }
}

TEST(Swap, AnotherThreadMayAskWhileOneCommitsAndSeesNoHalfBatch) {
  control::RuleDatabase rules;
  Tables tables;
  Batch metered;
  metered.set_settings({.meter_prefixes = true});
  tables.commit(metered);
  commit_generation(rules, tables, 0);
  Traffic traffic(tables);
  std::atomic<int> answers = 0;
  std::atomic<bool> done = false;
  const std::jthread writer([&] {
    for (int generation = 1; generation <= 100; ++generation) {
      const int before = answers;
      commit_generation(rules, tables, generation);
      while (answers == before) std::this_thread::yield();
    }
    done = true;
  });
  const auto generation_at = [](const std::optional<End>& end) {
    return end.value().mapping_prefix.prefix().address().bytes[5];
  };
  std::set<int> seen;
  for (; !done; ++answers) {
    const Explanation answer = explain(tables, 1, {near, net::Ipv4Address{0x14000001}}).value();
    const int generation = generation_at(answer.source);
    EXPECT_EQ(generation_at(answer.destination), generation);
    EXPECT_EQ(answer.observation.sent.at(0).bytes[5], generation);
    seen.insert(generation);
    for (const auto& each : tables.traffic()) EXPECT_TRUE(each.mapping_prefix);
    EXPECT_GT(tables.memory_bytes(), 0);
    std::this_thread::yield();
  }
  EXPECT_GT(seen.size(), 25);
}

/// The third group of the mapping prefix under which the table serves 192.0.2.1.
int generation_of(const Table& table) {
  return table.local_rule({0xc0000201})->prefix.prefix().address().bytes[5];
}

TEST(Swap, LeavesAStalledReaderItsCopyAndGoesOnForTheOthers) {
  control::RuleDatabase rules;
  Tables tables;
  lift_slow_path_limit(tables);
  commit_generation(rules, tables, 0);
  Traffic traffic(tables);
  Tables::Reader stalled(tables);
  const Table& kept = stalled.refresh();
  for (int generation = 1; generation <= 5; ++generation) {
    commit_generation(rules, tables, generation);
    const std::uint64_t before = traffic.bursts;
    while (traffic.bursts < before + 2) std::this_thread::yield();
    EXPECT_EQ(generation_of(kept), 0);
  }
  EXPECT_EQ(generation_of(stalled.refresh()), 5);
  stalled.offline();
  const std::size_t with_three_copies = tables.memory_bytes();
  tables.commit({});
  EXPECT_LT(tables.memory_bytes(), with_three_copies);
  traffic.thread.request_stop();
  traffic.thread.join();
  EXPECT_EQ(traffic.worker.counters()[Outcome::encapsulated], traffic.offered);
  EXPECT_THAT(traffic.generations, testing::IsSupersetOf({1, 2, 3, 4, 5}));
}

/// Lets the table change while the worker is inside `receive`, as if it had stalled there.
struct StallingQueue final : Queue {
  std::size_t receive(std::span<rte_mbuf*> packets) override {
    meanwhile();
    return port.receive(packets);
  }
  std::size_t transmit(std::span<rte_mbuf*> packets) override { return port.transmit(packets); }

  std::function<void()> meanwhile;
  std::vector<std::uint8_t> marks;
  MemoryPort port{pool(), [this](net::ByteView sent) { marks.push_back(sent[5]); }};
};

TEST(Swap, AWorkerThatWakesUsesNoTableOlderThanItsPackets) {
  control::RuleDatabase rules;
  Tables tables;
  commit_generation(rules, tables, 0);
  StallingQueue queue;
  queue.meanwhile = [&] {
    commit_generation(rules, tables, 1);
    queue.port.inject(frame(Packet(near, net::Ipv4Address{0x14000001})));
  };
  Worker worker(tables, {.queues = {&queue}, .pool = pool()});
  worker.online();
  worker.poll();
  EXPECT_THAT(queue.marks, testing::ElementsAre(1));
}

TEST(Swap, WaitsForAReaderOfTheOldCopyButNotForOneThatSleeps) {
  pool();
  Tables tables;
  Tables::Reader reader(tables), sleeper(tables);
  reader.online();
  const Table* const old = &reader.refresh();
  std::atomic<bool> done = false;
  const std::jthread writer([&] {
    Batch batch;
    batch.set_settings({});
    tables.commit(batch);
    done = true;
  });
  while (&tables.current() == old) std::this_thread::yield();
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  EXPECT_FALSE(done);
  while (!done) EXPECT_NE(&reader.refresh(), old);
}

}  // namespace
}  // namespace fourmap::test
