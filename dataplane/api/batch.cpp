#include "dataplane/api/batch.hpp"

#include <algorithm>
#include <stdexcept>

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
                             .guarded = state.guarded});
  for (const auto& rule : state.rules) {
    changes_.members.push_back(
        {rule->binding.mapping_prefix, rule->forwarding, rule->origin, rule.excepted()});
  }
  for (const auto& binding : state.bindings) {
    changes_.members.push_back({.prefix = binding->mapping_prefix, .excepted = binding.excepted()});
  }
}

bool Batch::empty() const {
  return changes_.blocks.empty() && changes_.next_hops.empty() && changes_.routes.empty() &&
         changes_.ports.empty() && !changes_.host_addresses && !changes_.settings && !changes_.taps;
}

}  // namespace fourmap::dataplane
