#include "dataplane/api/batch.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace fourmap::dataplane {

void Batch::set_block(const net::Ipv4Prefix& block, const BlockState& state) {
  if (std::ranges::any_of(state.rules, [&](auto& rule) { return rule->binding.block != block; }) ||
      std::ranges::any_of(state.bindings, [&](auto& binding) { return binding->block != block; })) {
    throw std::invalid_argument(fmt::format("{} was given another block's authorisation", block));
  }
  changes_.blocks.push_back({.block = block,
                             .rules = static_cast<std::uint32_t>(state.rules.size()),
                             .bindings = static_cast<std::uint32_t>(state.bindings.size()),
                             .local = state.local,
                             .guarded = state.guarded,
                             .fallback = state.fallback});
  for (const auto& rule : state.rules) changes_.members.push_back(Member::of(rule));
  for (const auto& binding : state.bindings) changes_.members.push_back(Member::of(binding));
}

std::size_t Batch::size() const {
  return changes_.blocks.size() + changes_.next_hops.size() + changes_.routes.size() +
         changes_.ports.size() + std::size_t{changes_.host_addresses.has_value()} +
         std::size_t{changes_.settings.has_value()} + std::size_t{changes_.taps.has_value()};
}

}  // namespace fourmap::dataplane
