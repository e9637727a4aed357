// Percentiles, of delays in their millions and of a few repetitions.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace fourmap::load {

/// Counts values in buckets that are at most 1/128 as wide as what they hold.
class Histogram {
 public:
  void add(std::uint64_t value) {
    const int shift = std::max<int>(static_cast<int>(std::bit_width(value)) - precision - 1, 0);
    ++buckets_[(shift << precision) + (value >> shift)];
    min_ = std::min(min_, value);
    max_ = std::max(max_, value);
  }
  Histogram& operator+=(const Histogram& other);

  [[nodiscard]] std::uint64_t count() const;
  /// By nearest rank, rounded up to the end of its bucket. 0 and 100 are exact. Needs a value.
  [[nodiscard]] std::uint64_t percentile(double percent) const;

 private:
  static constexpr int precision = 7;
  std::vector<std::uint64_t> buckets_ = std::vector<std::uint64_t>((65 - precision) << precision);
  std::uint64_t min_ = UINT64_MAX;
  std::uint64_t max_ = 0;
};

struct Spread {
  /// Needs a value.
  static Spread of(std::vector<double> values);

  double median = 0;
  double min = 0;
  double max = 0;
};

}  // namespace fourmap::load
