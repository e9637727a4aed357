#include "dataplane/api/batch.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace fourmap::dataplane {

void Batch::set_block(const net::Ipv4Prefix& block, const BlockState& state) {
  const auto is_foreign = [&](const AuthorisedRule& rule) { return rule->binding.block != block; };
  if (std::ranges::any_of(state.rules, is_foreign) ||
      std::ranges::any_of(state.backup, is_foreign) ||
      (state.blackhole && (is_foreign(*state.blackhole) || block.length() != 32)) ||
      std::ranges::any_of(state.bindings, [&](auto& binding) { return binding->block != block; })) {
    throw std::invalid_argument(fmt::format("{} was given another block's authorisation", block));
  }
  changes_.blocks.push_back({.block = block,
                             .rules = static_cast<std::uint32_t>(state.rules.size()),
                             .bindings = static_cast<std::uint32_t>(state.bindings.size()),
                             .local = state.local,
                             .guarded = state.guarded,
                             .fallback = state.fallback,
                             .backup = static_cast<std::uint16_t>(state.backup.size()),
                             .blackholed = state.blackhole.has_value()});
  for (const auto& rule : state.rules) changes_.members.push_back(Member::of(rule));
  for (const auto& binding : state.bindings) changes_.members.push_back(Member::of(binding));
  for (const auto& rule : state.backup) changes_.members.push_back(Member::of(rule));
}

std::size_t Batch::size() const {
  return changes_.blocks.size() + changes_.next_hops.size() + changes_.routes.size() +
         changes_.feasible.size() + std::size_t{changes_.edge.has_value()} + changes_.ports.size() +
         std::size_t{changes_.host_addresses.has_value()} +
         std::size_t{changes_.settings.has_value()} + std::size_t{changes_.taps.has_value()};
}

}  // namespace fourmap::dataplane
