// Packets and bytes for each remote mapping prefix, and for each exception.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "net/mapping_prefix.hpp"

namespace fourmap::dataplane {

enum class Towards : std::uint8_t { core, customer };

/// By `Towards`. Bytes are those of the IPv6 packets.
template <class Count>
struct BasicTraffic {
  std::array<Count, 2> packets{};
  std::array<Count, 2> bytes{};
};

/// Names the counters of one `[[exception]]`. They count from 1, and 0 is none.
using ExceptionMeter = std::uint16_t;
inline constexpr std::size_t max_exception_meters = 4096;

struct PrefixTraffic {
  /// Empty for the sum of those that came after the last counter was taken.
  std::optional<net::MappingPrefix> mapping_prefix;
  BasicTraffic<std::uint64_t> traffic;
  /// The parts of it that rode on exceptions.
  std::vector<std::pair<ExceptionMeter, BasicTraffic<std::uint64_t>>> exceptions;
};

}  // namespace fourmap::dataplane
