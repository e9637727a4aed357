#include "validation/fetch/fair_turns.hpp"

#include <algorithm>

namespace fourmap::validation {
namespace {

std::size_t common_length(const Lineage& a, const Lineage& b) {
  return std::ranges::mismatch(a, b).in1 - a.begin();
}

/// How many fetches run below each CA of a lineage. A zero follows, for the fetch itself.
std::vector<std::size_t> loads_of(const Lineage& lineage, std::span<const Lineage* const> running) {
  std::vector<std::size_t> loads(lineage.size() + 1);
  for (const Lineage* other : running) {
    for (std::size_t& load : std::span(loads).first(common_length(lineage, *other))) ++load;
  }
  return loads;
}

}  // namespace

std::size_t next_turn(std::span<const Lineage* const> queued,
                      std::span<const Lineage* const> running) {
  const auto loads = [&](const Lineage* lineage) { return loads_of(*lineage, running); };
  return std::ranges::min_element(queued, {}, loads) - queued.begin();
}

std::optional<std::size_t> unfair_turn(std::span<const Lineage* const> queued,
                                       std::span<const Lineage* const> running) {
  std::optional<std::size_t> found;
  std::vector<std::size_t> most;
  for (std::size_t index = 0; index < running.size(); ++index) {
    const std::vector<std::size_t> loads = loads_of(*running[index], running);
    const auto is_kept_waiting = [&](const Lineage* waiting) {
      const std::size_t fork = common_length(*waiting, *running[index]);
      return loads[fork] >= 2 && loads[fork] >= loads_of(*waiting, running)[fork] + 2;
    };
    if (loads < most || std::ranges::none_of(queued, is_kept_waiting)) continue;
    found = index;
    most = loads;
  }
  return found;
}

}  // namespace fourmap::validation
