// The real worker loop in each direction. Names are MEASURE/DIRECTION, and each has a baseline.
#include <rte_lcore.h>

#include <thread>

#include "bench/worker/runner.hpp"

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

void against_each_other(State& state, const Setup& setup, const Setup& easier) {
  Runner first(setup), second(easier);
  Contender ours, baseline;
  for ([[maybe_unused]] auto _ : state) {
    baseline.take_turn([&] { return second.forward(); });
    ours.take_turn([&] { return first.forward(); });
  }
  first.check();
  second.check();
  compare(state, ours, baseline);
  state.counters["slow_share"] = first.slow_share();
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

void two_workers(State& state, const Setup& setup) {
  constexpr auto turn = 25ms;
  Setup other = setup;
  other.number = 1;
  Runner first(setup), second(other);
  const auto alone = [&](Runner& runner, auto job) {
    return repeat_for(turn, [&] { return (runner.*job)(); });
  };
  const auto together = [&](auto job) {
    std::size_t seconds_share = 0;
    std::thread thread([&] {
      rte_thread_register();  // For a cache of buffers.
      seconds_share = alone(second, job);
      rte_thread_unregister();
    });
    const std::size_t firsts_share = alone(first, job);
    thread.join();
    return firsts_share + seconds_share;
  };
  Contender one, two, one_swap, two_swaps;
  for ([[maybe_unused]] auto _ : state) {
    one.take_turn([&] { return alone(first, &Runner::forward); });
    two.take_turn([&] { return together(&Runner::forward); });
    one_swap.take_turn([&] { return alone(first, &Runner::swap_macs); });
    two_swaps.take_turn([&] { return together(&Runner::swap_macs); });
  }
  first.check();
  second.check();
  compare(state, two, one);
  state.counters["mac_swap_ratio"] = ratio(two_swaps, one_swap);
}

void add_direction(const Direction& direction) {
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
    against_each_other(state, {internet_scene(), direction, oddities}, full());
  });
}

}  // namespace
}  // namespace fourmap::bench

int main(int argc, char** argv) {
  using namespace fourmap::bench;
  return run(argc, argv, [] { std::ranges::for_each(directions, add_direction); });
}
