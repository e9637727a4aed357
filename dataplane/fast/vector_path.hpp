// The builds of the fast path, and the size of the bursts that they take.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace fourmap::dataplane {

inline constexpr std::size_t max_burst = 128;

/// The builds of the packet loop. All give the same bytes.
enum class VectorPath : std::uint8_t {
  none,  ///< Every packet takes the slow path.
  scalar,
  avx2,
  avx512,
};

std::string_view name_of(VectorPath path);
/// Those that this CPU can run, the best last.
std::vector<VectorPath> supported_vector_paths();

}  // namespace fourmap::dataplane
