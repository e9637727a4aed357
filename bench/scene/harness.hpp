// What the benchmarks in memory share: their start, their memory, and how they take time.
#pragma once

#include <benchmark/benchmark.h>

#include <chrono>
#include <functional>

namespace fourmap::bench {

/// Contenders take many short turns, so that whatever else slows the machine slows them alike.
struct Contender {
  /// `work` returns how many items it has done.
  void take_turn(auto work) {
    const auto start = std::chrono::steady_clock::now();
    const auto items = double(work());
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    rates.push_back(items / taken.count());
  }

  std::vector<double> rates;
};

double median(std::vector<double> values);

/// The median over the pairs of turns, which a turn that was interrupted does not move.
double ratio(const Contender& ours, const Contender& baseline);

/// Sets the counters `ratio`, and `rate` and `baseline`, which are medians too.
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
