// The real worker loop in each direction. Names are MEASURE/DIRECTION, and each has a baseline.
#include <rte_lcore.h>

#include <latch>
#include <thread>

#include "bench/worker/edge_bench.hpp"
#include "io/cores.hpp"

namespace fourmap::bench {
namespace {

using namespace std::chrono_literals;
using benchmark::State;
using dataplane::VectorPath;

void against_mac_swap(State& state, const Setup& setup) {
  Runner runner(setup);
  Contender ours, swap;
  for ([[maybe_unused]] auto _ : state) {
    swap.take_turn([&] { return runner.swap_macs(); });
    ours.take_turn([&] { return runner.forward(); });
  }
  runner.check();
  compare(state, ours, swap);
}

std::size_t repeat_for(std::chrono::nanoseconds time, auto work) {
  const auto end = std::chrono::steady_clock::now() + time;
  std::size_t items = 0;
  while (std::chrono::steady_clock::now() < end) items += work();
  return items;
}

/// Commits as often as the daemon ever does, which is what costs the workers' caches most.
void under_change(State& state, const Setup& setup) {
  constexpr auto turn = 100ms, period = 5ms;
  constexpr std::size_t changes_in_a_period = 500;
  Runner runner(setup);
  const auto forward = [&] { return repeat_for(turn, [&] { return runner.forward(); }); };
  Contender ours, calm, changes;
  for ([[maybe_unused]] auto _ : state) {
    calm.take_turn(forward);
    const std::jthread writer([&](const std::stop_token& stop) {
      changes.take_turn([&] {
        std::size_t count = 0;
        for (auto next = std::chrono::steady_clock::now(); !stop.stop_requested();) {
          setup.scene.change_rules(changes_in_a_period);
          count += changes_in_a_period;
          std::this_thread::sleep_until(next += period);
        }
        return count;
      });
    });
    ours.take_turn(forward);
  }
  setup.scene.restore_rules();
  runner.check();
  compare(state, ours, calm);
  state.counters["changes"] = median(changes.rates);
}

/// Runs `work` on the `number`th of the CPUs that we may use, as a worker would be pinned.
std::jthread on_core(unsigned number, auto work) {
  const std::vector<unsigned> cores = io::usable_cores();
  require(cores.size() > number, "this needs two cores");
  return std::jthread([core = cores[number], work] {
    io::confine_to({core});
    rte_thread_register();  // For a cache of buffers.
    work();
    rte_thread_unregister();
  });
}

void two_workers(State& state, const Setup& setup) {
  Setup other = setup;
  other.number = 1;
  std::array runners{Runner(setup), Runner(other)};
  const auto take_turn = [&](Contender& contender, unsigned count, auto job) {
    std::array<Contender, 2> each;
    {
      std::latch ready(count);
      std::vector<std::jthread> threads;
      threads.reserve(count);
      // From the last, so that none waits for a thread that has no core.
      for (unsigned i = count; i-- > 0;) {
        threads.push_back(on_core(i, [&, i] {
          ready.arrive_and_wait();
          each[i].take_turn([&] { return repeat_for(25ms, [&] { return (runners[i].*job)(); }); });
        }));
      }
    }
    contender.rates.push_back(each[0].rates[0] + (count > 1 ? each[1].rates[0] : 0));
  };
  Contender one, two, one_swap, two_swaps;
  for ([[maybe_unused]] auto _ : state) {
    take_turn(one, 1, &Runner::forward);
    take_turn(two, 2, &Runner::forward);
    take_turn(one_swap, 1, &Runner::swap_macs);
    take_turn(two_swaps, 2, &Runner::swap_macs);
  }
  std::ranges::for_each(runners, &Runner::check);
  compare(state, two, one);
  state.counters["mac_swap_ratio"] = ratio(two_swaps, one_swap);
}

void add_direction(const Direction& direction) {
  add_edge_measures(direction);
  const auto measure = [&](std::string_view name, const auto& body) {
    add(fmt::format("{}/{}", name, direction.name), body);
  };
  const auto full = [direction] { return Setup{internet_scene(), direction}; };

  const auto paths = dataplane::supported_vector_paths();
  for (const VectorPath path : paths) {
    measure(
        path == paths.back() ? "worker" : fmt::format("path_{}", name_of(path)),
        [=](State& state) { against_mac_swap(state, {internet_scene(), direction, {}, path}); });
  }
  measure("full_table",
          [=](State& state) { against_each_other(state, full(), {one_rule_scene(), direction}); });
  measure("ten_million", [=](State& state) {
    against_each_other(state, {scene_of<10'000'000>(), direction}, full());
  });
  measure("rule_changes", [=](State& state) { under_change(state, full()); });
  measure("two_workers", [=](State& state) { two_workers(state, full()); });

  std::vector oddities{Oddity::ping, Oddity::options, Oddity::expired, Oddity::unauthorised};
  if (direction.prefer == net::Forwarding::translation) oddities.push_back(Oddity::fragment);
  measure("slow_tenth", [=](State& state) {
    against_each_other(state, {internet_scene(), direction, {oddities}}, full());
  });
}

}  // namespace
}  // namespace fourmap::bench

int main(int argc, char** argv) {
  using namespace fourmap::bench;
  return run(argc, argv, [] { std::ranges::for_each(directions, add_direction); });
}
