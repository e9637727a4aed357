// MULTI_EXIT_DISC, which counts only against others from the same AS (RFC 4271 section 9.1.2.2).
#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cstdint>

namespace fourmap::control {

struct Med {
  std::uint32_t value = 0;
  std::uint32_t neighbour_as = 0;

  bool operator==(const Med&) const = default;
};

/// The lowest from each AS, among paths that are equal so far.
class LowestMeds {
 public:
  void add(const Med& med) {
    auto* const known = std::ranges::find(lowest_, med.neighbour_as, &Med::neighbour_as);
    if (known == lowest_.end()) return lowest_.push_back(med);
    known->value = std::min(known->value, med.value);
  }
  [[nodiscard]] bool beats(const Med& med) const {
    return std::ranges::any_of(lowest_, [&](const Med& each) {
      return each.neighbour_as == med.neighbour_as && each.value < med.value;
    });
  }

 private:
  absl::InlinedVector<Med, 4> lowest_;
};

}  // namespace fourmap::control
