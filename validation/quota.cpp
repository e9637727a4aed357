#include "validation/quota.hpp"

#include <algorithm>

namespace fourmap::validation {

Result<> charge_quota(const Authority& authority, std::size_t entries, const Limits& limits) {
  constexpr unsigned most_halvings = 10;  // Deep chains must still have room.
  // From below, so that what a CA is refused costs its ancestors nothing.
  for (const Authority* at = &authority; at != nullptr; at = at->parent.get()) {
    const std::size_t limit = limits.entries >> std::min(at->depth, most_halvings);
    const std::size_t used = *at->quota_used += entries;
    if (used > limit) {
      return fail("the CA {} is past its limit of {} entries", at->chain->link.uri, limit);
    }
  }
  return {};
}

}  // namespace fourmap::validation
