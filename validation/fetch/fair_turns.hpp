// Shares the places for fetches fairly among the branches of the tree of CAs, so that one CA's slow
// repositories cannot hold up its siblings'.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace fourmap::validation {

/// A number for each CA, from a trust anchor down to the one for which a fetch is made.
using Lineage = std::vector<std::uint64_t>;

/// The index in `queued` of the fetch whose branch has the fewest running; the first of equals.
/// Branches are compared where they part.
std::size_t next_turn(std::span<const Lineage* const> queued,
                      std::span<const Lineage* const> running);

/// The index in `running` of a fetch whose branch has at least two more running than one that is
/// kept waiting; the last of the branch that has most.
std::optional<std::size_t> unfair_turn(std::span<const Lineage* const> queued,
                                       std::span<const Lineage* const> running);

}  // namespace fourmap::validation
