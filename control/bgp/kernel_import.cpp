#include "control/bgp/kernel_import.hpp"

#include <algorithm>

#include "control/rules/candidate_set.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr int kernel_rules_in_a_step = 1024;

}  // namespace

void KernelImport::route(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present) {
  const auto& tables = rib_.config.kernel_tables;
  const auto found = std::ranges::find(tables, table, &KernelTableConfig::table);
  if (found == tables.end() || !found->filter.permits(prefix)) return;
  if (found->mapping.origin == net::Origin::external && rib_.config.own_blocks.permits(prefix)) {
    return;
  }
  const Candidate candidate{
      .rule = found->mapping.rule_for(prefix),
      .source = Source::local,
      .peer = static_cast<PeerNumber>(first_kernel_number + (found - tables.begin())),
      .path = generation_,
      .rank = kernel_rank};
  present ? rib_.rules.offer(candidate) : rib_.rules.withdraw(candidate);
}

void KernelImport::mark_stale() {
  ++generation_;
  swept_table_ = 0;
  swept_to_.reset();
}

bool KernelImport::sweep() {
  for (int left = kernel_rules_in_a_step; left > 0 && swept_table_ < kernel_table_limit; --left) {
    const auto number = static_cast<PeerNumber>(first_kernel_number + swept_table_);
    swept_to_ = rib_.rules.offered().next_of(Source::local, number, swept_to_);
    if (!swept_to_) {
      ++swept_table_;
      continue;
    }
    std::vector<Candidate> stale;
    rib_.rules.offered().for_each_of(*swept_to_, [&](const Candidate& each) {
      if (each.peer == number && each.path != generation_) stale.push_back(each);
    });
    for (const Candidate& each : stale) rib_.rules.withdraw(each);
  }
  return swept_table_ < kernel_table_limit;
}

}  // namespace fourmap::control::bgp
