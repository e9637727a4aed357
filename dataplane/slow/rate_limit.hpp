// A token bucket, kept as the time at which it will be full again.
#pragma once

#include <algorithm>
#include <cstdint>

namespace fourmap::dataplane {

class RateLimit {
 public:
  /// Enough for a traceroute's probes to be answered all at once.
  static constexpr std::uint64_t burst = 50;

  bool allow(std::uint64_t now_ns, std::uint32_t per_second) {
    if (per_second == 0) return false;
    const std::uint64_t interval = 1'000'000'000 / per_second;
    const std::uint64_t full_at = std::max(full_at_, now_ns) + interval;
    if (full_at - now_ns > std::min<std::uint64_t>(burst, per_second) * interval) return false;
    full_at_ = full_at;
    return true;
  }

 private:
  std::uint64_t full_at_ = 0;
};

}  // namespace fourmap::dataplane
