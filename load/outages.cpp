#include "load/outages.hpp"

#include <algorithm>
#include <bit>

namespace fourmap::load {

std::uint64_t ArrivalMap::next(bool arrived, std::uint64_t number, std::uint64_t end) const {
  for (; number < end; number += 64 - number % 64) {
    const std::uint64_t word = words_[number / 64];
    const std::uint64_t rest = (arrived ? word : ~word) >> number % 64;
    if (rest != 0) return std::min(end, number + std::countr_zero(rest));
  }
  return end;
}

Outages ArrivalMap::outages(std::uint64_t sent, double seconds) const {
  const auto time = [&](std::uint64_t frames) {
    return seconds * static_cast<double>(frames) / static_cast<double>(sent);
  };
  const std::uint64_t end = std::min(sent, words_.size() * 64);
  Outages found;
  for (std::uint64_t first = next(false, 0, end); first < end;) {
    const std::uint64_t after = next(true, first, end);
    const double length = time(after - first);
    ++found.count;
    found.total += length;
    if (length > found.longest) {
      found.longest = length;
      found.longest_at = time(first);
    }
    found.recovered = after < end;
    first = next(false, after, end);
  }
  return found;
}

}  // namespace fourmap::load
