// What the benchmarks in memory share: their start, their memory, and how they take time.
#pragma once

#include <benchmark/benchmark.h>

#include <chrono>
#include <functional>

namespace fourmap::bench {

/// Work and time, over many short turns. Contenders take turns, so that whatever else slows the
/// machine slows them alike.
struct Contender {
  /// `work` returns how many items it has done.
  void take_turn(auto work) {
    const auto start = std::chrono::steady_clock::now();
    items += work();
    time += std::chrono::steady_clock::now() - start;
  }
  [[nodiscard]] double rate() const { return double(items) / time.count(); }

  std::size_t items = 0;
  std::chrono::duration<double> time{};
};

/// Sets the counters `rate`, `baseline` and `ratio`.
void compare(benchmark::State& state, const Contender& ours, const Contender& baseline);

/// Registers a benchmark that takes its state first. What it throws fails it.
benchmark::internal::Benchmark* add(const std::string& name,
                                    const std::function<void(benchmark::State&)>& body);

/// Throws `std::runtime_error` with `complaint` unless the condition holds.
void require(bool condition, const char* complaint);

/// A DPDK heap on transparent hugepages, by its socket number. Our tables lie on those, and a NIC's
/// buffers on hugepages, so the buffers and DPDK's own tables get them too.
int hugepage_heap();

/// All of `main`: starts DPDK, calls `add_all` and runs what the arguments select.
int run(int argc, char** argv, void (*add_all)());

}  // namespace fourmap::bench
