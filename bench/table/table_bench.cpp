// The tables: lookups and building beside DPDK's own, the time of a change, and memory.
#include <malloc.h>
#include <rte_fib.h>
#include <rte_lpm.h>
#include <unistd.h>

#include <fstream>
#include <latch>
#include <random>
#include <thread>

#include "bench/scene/harness.hpp"
#include "bench/scene/scene.hpp"
#include "bench/table/lookup.hpp"
#include "bench/table/peers.hpp"
#include "dataplane/queue/memory_port.hpp"
#include "dataplane/table/table.hpp"
#include "tests/support/routes.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;
using benchmark::State;

constexpr std::size_t burst = Worker::burst_size;

/// What origin validation hands the table writer.
Batch batch_of(const Blocks& blocks) {
  struct Keeper final : TableWriter {
    void commit(const Batch& given) override { batch = given; }
    Batch batch;
  } keeper;
  control::RuleDatabase database;
  offer_rules(database, blocks);
  database.commit(keeper);
  return std::move(keeper.batch);
}

/// The Internet's rules, in our table and as routes to the same leaves.
struct Field {
  Field() {
    table.apply(batch.changes());
    for (const auto& block : batch.changes().blocks) {
      routes.push_back({block.block, Leaf(table.index().covering(block.block).front()->rules)});
    }
    for (const auto host : random_hosts(internet_blocks())) hosts.push_back(host.value);
  }

  Batch batch = batch_of(internet_blocks());
  Table table;
  std::vector<Route> routes;
  std::vector<std::uint32_t> hosts;
};

Field& field() {
  static Field only;
  return only;
}

BulkLookup* best_lookup() {
  const VectorPath path = supported_vector_paths().back();
  if (path == VectorPath::avx512) return avx512::look_up;
  return path == VectorPath::avx2 ? avx2::look_up : scalar::look_up;
}

/// `peer` looks up a burst, and returns the next hops.
void lookups(State& state, auto peer) {
  const auto our = [&lpm = field().table.index().lpm(BlockIndex::destination),
                    look_up = best_lookup()](std::uint32_t* addresses) {
    std::array<Leaf, burst> leaves;
    look_up(lpm, addresses, leaves.data());
    return leaves;
  };
  auto& hosts = field().hosts;
  for (std::size_t at = 0; at < hosts.size(); at += burst) {
    require(std::ranges::equal(our(&hosts[at]), peer(&hosts[at]), {}, {},
                               [](auto next_hop) { return Leaf(next_hop); }),
            "the two tables give different answers");
  }
  const auto all = [&](auto look_up) {
    for (std::size_t at = 0; at < hosts.size(); at += burst) {
      benchmark::DoNotOptimize(look_up(&hosts[at]));
    }
    return hosts.size();
  };
  Contender ours, theirs;
  for ([[maybe_unused]] auto _ : state) {
    theirs.take_turn([&] { return all(peer); });
    ours.take_turn([&] { return all(our); });
  }
  compare(state, ours, theirs);
}

void against_fib(State& state, rte_fib_lookup_type type) {
  static const Fib fib = make_fib(field().routes);
  require(rte_fib_select_lookup(fib.get(), type) == 0, "rte_fib lacks that lookup");
  lookups(state, [fib = fib.get()](std::uint32_t* addresses) {
    std::array<std::uint64_t, burst> next_hops;
    rte_fib_lookup_bulk(fib, addresses, next_hops.data(), burst);
    return next_hops;
  });
}

void against_lpm(State& state) {
  static const DpdkLpm lpm = make_lpm(field().routes);
  lookups(state, [lpm = lpm.get()](std::uint32_t* addresses) {
    std::array<std::uint32_t, burst> next_hops;
    rte_lpm_lookup_bulk(lpm, addresses, next_hops.data(), burst);
    return next_hops;
  });
}

void building(State& state) {
  const Field& given = field();
  Contender ours, theirs;
  for ([[maybe_unused]] auto _ : state) {
    Fib fib;
    std::unique_ptr<Table> table;
    theirs.take_turn([&] {
      fib = make_fib(given.routes);
      return given.routes.size();
    });
    ours.take_turn([&] {
      table = std::make_unique<Table>();
      table->apply(given.batch.changes());
      return given.routes.size();
    });
  }
  compare(state, ours, theirs);
}

/// From the offer or withdrawal of a rule until both copies have it, with a commit for each. A
/// thread stands for a polling worker, so that each commit waits for a grace period.
void one_change(State& state, Scene& large) {
  constexpr std::size_t count = 2000;
  struct Times {
    Contender whole, tables;
  };
  const auto take_turn = [&](Times& times, Scene& scene) {
    std::latch reading(1);
    const std::jthread worker([&](const std::stop_token& stop) {
      Tables::Reader reader(scene.tables());
      reader.online();
      reading.count_down();
      while (!stop.stop_requested()) reader.refresh();
    });
    reading.wait();
    const double before = scene.seconds_in_tables();
    times.whole.take_turn([&] {
      for (std::size_t i = 0; i < count; ++i) scene.flap_one_rule();
      return count;
    });
    times.tables.rates.push_back(count / (scene.seconds_in_tables() - before));
  };
  Scene& small = scene_of<1000>();
  Times ours, baseline;
  for ([[maybe_unused]] auto _ : state) {
    take_turn(baseline, small);
    take_turn(ours, large);
  }
  compare(state, ours.whole, baseline.whole);
  state.counters["tables_ratio"] = ratio(ours.tables, baseline.tables);
}

/// Changes to rules at random places in a million, by the time of the table writer alone.
void writer_rate(State& state, std::size_t batch_size) {
  Scene& scene = scene_of<1'000'000>();
  const double before = scene.seconds_in_tables();
  for ([[maybe_unused]] auto _ : state) scene.change_rules(batch_size);
  state.counters["changes_a_second"] =
      double(state.iterations() * batch_size) / (scene.seconds_in_tables() - before);
}

/// A million rules as BGP brings them: ten neighbours at a time, in no order, in many batches.
const std::vector<Batch>& stream_of_batches() {
  constexpr std::size_t neighbours = 10, batch_size = 10'000;
  static const std::vector<Batch> batches = [] {
    const Blocks blocks = some_blocks(1'000'000);
    std::vector<Blocks> parts(blocks.size() / batch_size);
    std::mt19937 random(7);
    for (auto at = blocks.begin(); at != blocks.end(); at += neighbours) {
      Blocks& part = parts[random() % parts.size()];
      part.insert(part.end(), at, at + neighbours);
    }
    std::vector<Batch> all(parts.size());
    std::ranges::transform(parts, all.begin(), batch_of);
    return all;
  }();
  return batches;
}

void commit_in_turn(State& state, Tables& tables, std::span<const Batch> batches) {
  std::chrono::duration<double> total{}, longest{};
  for ([[maybe_unused]] auto _ : state) {
    for (const Batch& batch : batches) {
      const auto start = std::chrono::steady_clock::now();
      tables.commit(batch);
      const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
      total += taken;
      longest = std::max(longest, taken);
    }
  }
  state.counters["seconds"] = total.count();
  state.counters["longest_ms"] = longest.count() * 1000;
}

void load_stream(State& state) {
  Tables tables;
  commit_in_turn(state, tables, stream_of_batches());
}

/// A change and its reverse, beside a million rules.
void commit_and_undo(State& state, const Batch& change, const Batch& undo) {
  static Tables& tables = []() -> Tables& {
    static Tables loaded;
    Batch routes;
    route_everything_to_first_port(routes);
    loaded.commit(routes);
    for (const Batch& batch : stream_of_batches()) loaded.commit(batch);
    return loaded;
  }();
  commit_in_turn(state, tables, std::array{change, undo});
}

void default_rule(State& state) {
  Batch undo;
  undo.set_block({}, {});
  commit_and_undo(state, batch_of({net::Ipv4Prefix{}}), undo);
}

void one_route(State& state, const net::IpPrefix& prefix) {
  Batch change, undo;
  change.set_route(prefix, no_next_hop);
  undo.set_route(prefix, std::nullopt);
  commit_and_undo(state, change, undo);
}

/// One that no route to a mapping prefix uses.
void one_neighbour(State& state) {
  Batch change, undo;
  change.set_next_hop(9, {{.destination = net::MacAddress{}}});
  undo.set_next_hop(9, {});
  commit_and_undo(state, change, undo);
}

double resident_mebibytes() {
  malloc_trim(0);
  std::size_t size = 0, resident = 0;
  std::ifstream("/proc/self/statm") >> size >> resident;
  return double(resident * getpagesize()) / (1 << 20);
}

void memory(State& state, std::size_t rules) {
  const Batch batch = batch_of(some_blocks(rules));
  for ([[maybe_unused]] auto _ : state) {
    const double before = resident_mebibytes();
    Tables tables;
    Contender writer;
    writer.take_turn([&] {
      tables.commit(batch);
      return rules;
    });
    state.counters["mebibytes"] = resident_mebibytes() - before;
    state.counters["seconds"] = double(rules) / writer.rates.front();
  }
}

void add_all() {
  add("lookup/rte_lpm", against_lpm);
  add("lookup/rte_fib", [](State& state) { against_fib(state, RTE_FIB_LOOKUP_DEFAULT); });
  add("lookup/rte_fib_scalar",
      [](State& state) { against_fib(state, RTE_FIB_LOOKUP_DIR24_8_SCALAR_MACRO); });
  add("build/rte_fib", building)->Iterations(1);
  add("change/million", [](State& state) { one_change(state, scene_of<1'000'000>()); });
  add("change/ten_million", [](State& state) { one_change(state, scene_of<10'000'000>()); });
  add("writer/batches_of_1000", [](State& state) { writer_rate(state, 1000); });
  add("writer/batches_of_20000", [](State& state) { writer_rate(state, 20'000); });
  add("commit/loading", load_stream)->Iterations(1);
  add("commit/default_rule", default_rule)->Iterations(1);
  add("commit/ipv6_route", [](State& state) {
    one_route(state, test::numbered_prefix(5).prefix());
  })->Iterations(1);
  add("commit/neighbour", one_neighbour)->Iterations(1);
  add("memory/million", [](State& state) { memory(state, 1'000'000); })->Iterations(1);
  add("memory/ten_million", [](State& state) { memory(state, 10'000'000); })->Iterations(1);
}

}  // namespace
}  // namespace fourmap::bench

int main(int argc, char** argv) { return fourmap::bench::run(argc, argv, fourmap::bench::add_all); }
