#include "load/statistics.hpp"

#include <cmath>
#include <numeric>

namespace fourmap::load {

Histogram& Histogram::operator+=(const Histogram& other) {
  std::ranges::transform(buckets_, other.buckets_, buckets_.begin(), std::plus());
  min_ = std::min(min_, other.min_);
  max_ = std::max(max_, other.max_);
  return *this;
}

std::uint64_t Histogram::count() const { return std::reduce(buckets_.begin(), buckets_.end()); }

std::uint64_t Histogram::percentile(double percent) const {
  // In whole numbers, because 99.9% of 1000 is a hair above 999 in binary.
  const std::uint64_t rank = (count() * std::lround(percent * 1000) + 99'999) / 100'000;
  if (rank == 0) return min_;
  std::size_t bucket = 0;
  for (std::uint64_t seen = buckets_[0]; seen < rank;) seen += buckets_[++bucket];
  const std::size_t shift = std::max<std::size_t>(bucket >> precision, 1) - 1;
  return std::min(((bucket - (shift << precision) + 1) << shift) - 1, max_);
}

Spread Spread::of(std::vector<double> values) {
  std::ranges::sort(values);
  const double median = std::midpoint(values[(values.size() - 1) / 2], values[values.size() / 2]);
  return {median, values.front(), values.back()};
}

}  // namespace fourmap::load
