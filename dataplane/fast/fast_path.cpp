// Picks among the builds of the loop.
#include "dataplane/fast/fast_path.hpp"

#include <stdexcept>

namespace fourmap::dataplane {
namespace {

static_assert(max_burst <= Outbox::capacity);

void run_none(const Burst& burst) {
  for (rte_mbuf* packet : burst.packets) burst.leftovers.forward_slowly(packet, burst.port);
}

bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"); }

bool has_avx512() {
  return __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
         __builtin_cpu_supports("avx512dq");
}

struct Build {
  std::string_view name;
  FastPath run;
  bool (*supported)() = [] { return true; };
};

/// Indexed by `VectorPath`.
constexpr std::array builds{
    Build{"none", run_none},
    Build{"scalar", scalar::run},
    Build{"avx2", avx2::run, has_avx2},
    Build{"avx512", avx512::run, has_avx512},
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
