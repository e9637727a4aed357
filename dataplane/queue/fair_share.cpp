#include "dataplane/queue/fair_share.hpp"

#include <algorithm>
#include <numeric>

namespace fourmap::dataplane {

std::span<const std::uint32_t> FairShare::rank(std::span<const Claim> claims) {
  weights_.assign(claims.size(), 0);
  for (std::size_t place = 0; place < Claim().holders.size(); ++place) {
    held_.erase(held_.begin(), held_.end());  // Unlike `clear`, this keeps the memory.
    for (const Claim& claim : claims) held_[claim.holders[place]] += claim.size;
    for (std::size_t i = 0; i < claims.size(); ++i) {
      weights_[i] += std::max(modest, held_[claims[i].holders[place]]);
    }
  }
  order_.resize(claims.size());
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, [&](std::uint32_t one, std::uint32_t other) {
    return std::pair(weights_[other], claims[one].arrival) <
           std::pair(weights_[one], claims[other].arrival);
  });
  return order_;
}

}  // namespace fourmap::dataplane
