#include "bench/scene/harness.hpp"

#include <rte_cycles.h>
#include <rte_malloc.h>

#include "bench/scene/blocks.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/table/pages.hpp"
#include "dataplane/worker/worker.hpp"

namespace fourmap::bench {

double median(std::vector<double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

double ratio(const Contender& ours, const Contender& baseline) {
  std::vector<double> ratios;
  std::ranges::transform(ours.rates, baseline.rates, std::back_inserter(ratios), std::divides{});
  return median(ratios);
}

void compare(benchmark::State& state, const Contender& ours, const Contender& baseline) {
  state.counters["rate"] = median(ours.rates);
  state.counters["baseline"] = median(baseline.rates);
  state.counters["ratio"] = ratio(ours, baseline);
}

benchmark::internal::Benchmark* add(const std::string& name,
                                    const std::function<void(benchmark::State&)>& body) {
  const auto guarded = [body](benchmark::State& state) {
    try {
      body(state);
    } catch (const std::runtime_error& error) {
      state.SkipWithError(error.what());
    }
  };
  return benchmark::RegisterBenchmark(name.c_str(), guarded)->UseRealTime();
}

void require(bool condition, const char* complaint) {
  if (!condition) throw std::runtime_error(complaint);
}

int hugepage_heap() {
  static const int socket = [] {
    constexpr std::size_t size = std::size_t{1} << 30, page = 2 << 20;
    // Never destroyed, since the pools and tables in it last until the exit.
    static auto& pages = *new dataplane::Pages(size);
    pages.make_huge();
    require(rte_malloc_heap_create("huge") == 0 &&
                rte_malloc_heap_memory_add("huge", pages.at<void>(0), size, nullptr, size / page,
                                           page) == 0,
            "DPDK takes no heap");
    return rte_malloc_heap_get_socket("huge");
  }();
  return socket;
}

int run(int argc, char** argv, void (*add_all)()) try {
  benchmark::Initialize(&argc, argv);
  if (const auto started = dataplane::start_eal(); !started) {
    throw std::runtime_error(started.error());
  }
  benchmark::AddCustomContext("table", describe_internet_blocks());
  benchmark::AddCustomContext("vector_path",
                              std::string(name_of(dataplane::supported_vector_paths().back())));
  benchmark::AddCustomContext("tsc_hz", std::to_string(rte_get_tsc_hz()));
  add_all();
  benchmark::RunSpecifiedBenchmarks();
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}

}  // namespace fourmap::bench
