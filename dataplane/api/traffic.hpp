// Packets and bytes for each remote mapping prefix.
#pragma once

#include <array>
#include <optional>

#include "net/mapping_prefix.hpp"

namespace fourmap::dataplane {

enum class Towards : std::uint8_t { core, customer };

/// By `Towards`. Bytes are those of the IPv6 packets.
template <class Count>
struct BasicTraffic {
  std::array<Count, 2> packets{};
  std::array<Count, 2> bytes{};
};

struct PrefixTraffic {
  /// Empty for the sum of those that came after the last counter was taken.
  std::optional<net::MappingPrefix> mapping_prefix;
  BasicTraffic<std::uint64_t> traffic;
};

}  // namespace fourmap::dataplane
