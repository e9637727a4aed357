#include "dataplane/edge/flood_limits.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fourmap::dataplane {
namespace {

constexpr std::uint64_t one_second = 1'000'000'000;

}  // namespace

bool ErrorShare::allow(CircuitKey circuit, Drop reason, std::uint64_t now,
                       std::uint32_t per_second) {
  User& asking = user(circuit, reason);
  if (per_second == 0 || now < asking.refused_until) return false;
  const auto tokens_since = [&](std::uint64_t& time) {
    return double(now - std::exchange(time, now)) * per_second / one_second;
  };
  const double most = std::min(burst, per_second);
  missing_ = std::max(0.0, missing_ - tokens_since(time_));
  asking.taken *= std::exp(-tokens_since(asking.time) / most);
  if (2 * most - missing_ < asking.taken + 1) {
    asking.refused_until = now + one_second / 2 / per_second;
    return false;
  }
  missing_ += 1;
  asking.taken += 1;
  return true;
}

std::uint32_t SlowShare::allow(CircuitKey circuit, bool transit, std::uint32_t wanted,
                               std::uint64_t now, std::uint32_t per_second) {
  const std::uint64_t interval = one_second / per_second;
  std::uint64_t& full_at = full_at_[circuit][transit ? 1 : 0];
  // A debt, or a reload to a higher rate, does not shut a circuit out for long.
  const std::uint64_t empty_at = now + burst * interval;
  full_at = std::clamp(full_at, now, empty_at + burst * interval);
  if (full_at + interval > empty_at) return 0;
  const std::uint64_t spare = empty_at - full_at;
  const std::uint64_t allowed = std::min<std::uint64_t>(wanted, spare / interval);
  full_at += allowed * interval;
  return allowed;
}

void SlowShare::charge(CircuitKey circuit, std::uint32_t packets, std::uint32_t per_second) {
  full_at_[circuit][1] += packets * one_second / per_second;
}

}  // namespace fourmap::dataplane
