// Builds the loop once for each kind of CPU. `flatten` pulls all of it into the one function, so
// that no code for a newer CPU is shared with the rest of the program.
#include "dataplane/fast/fast_path.hpp"

#include <stdexcept>

#include "dataplane/fast/addresses.hpp"
#include "dataplane/fast/loop.hpp"

namespace fourmap::dataplane {
namespace {

void run_none(const Burst& burst) {
  for (rte_mbuf* packet : burst.packets) burst.leftovers.forward_slowly(packet, burst.port);
}

[[gnu::flatten]] void run_scalar(const Burst& burst) { Loop<ScalarAddresses>(burst).run(); }

[[gnu::flatten]] void run_sse4(const Burst& burst) { Loop<VectorAddresses>(burst).run(); }

[[gnu::flatten, gnu::target("avx2,bmi,bmi2,movbe")]] void run_avx2(const Burst& burst) {
  Loop<VectorAddresses>(burst).run();
}

[[gnu::flatten, gnu::target("avx512f,avx512vl,avx512bw,bmi,bmi2,movbe")]] void run_avx512(
    const Burst& burst) {
  Loop<VectorAddresses>(burst).run();
}

bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"); }

bool has_avx512() {
  return __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
}

struct Build {
  std::string_view name;
  FastPath run;
  bool (*supported)() = [] { return true; };  // DPDK itself needs SSE4.2.
};

/// Indexed by `VectorPath`.
constexpr std::array builds{
    Build{"none", run_none},
    Build{"scalar", run_scalar},
    Build{"sse4", run_sse4},
    Build{"avx2", run_avx2, has_avx2},
    Build{"avx512", run_avx512, has_avx512},
};

}  // namespace

std::string_view name_of(VectorPath path) { return builds.at(std::size_t(path)).name; }

std::vector<VectorPath> supported_vector_paths() {
  std::vector<VectorPath> paths;
  for (std::size_t i = 0; i < builds.size(); ++i) {
    if (builds[i].supported()) paths.push_back(static_cast<VectorPath>(i));
  }
  return paths;
}

FastPath fast_path(VectorPath path) {
  const Build& build = builds.at(std::size_t(path));
  if (!build.supported())
    throw std::invalid_argument(fmt::format("this CPU has no {}", build.name));
  return build.run;
}

}  // namespace fourmap::dataplane
