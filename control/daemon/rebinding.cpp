#include "control/daemon/rebinding.hpp"

#include <algorithm>
#include <set>

namespace fourmap::control {
namespace {

using PrefixesByOwner = std::map<std::string, net::MappingPrefix>;

PrefixesByOwner mapping_prefixes_of(const bgp::Config& config) {
  PrefixesByOwner prefixes;
  for (const bgp::PeerConfig& peer : config.peers) {
    const auto& mapping = peer.session.mapping;
    if (mapping) prefixes.emplace(peer.session.scoped_address().to_string(), mapping->prefix);
  }
  for (const auto& table : config.kernel_tables) {
    prefixes.emplace(std::to_string(table.table), table.mapping.prefix);
  }
  return prefixes;
}

}  // namespace

Rebinding configured_rebinding(const Config& running, const Config& wanted) {
  if (running.rules == wanted.rules) return {};
  using Place = std::pair<Source, net::Ipv4Prefix>;
  std::map<Place, std::set<net::MappingPrefix>> prefixes;
  for (const Candidate& each : wanted.rules) {
    prefixes[{each.source, each.rule.binding.block}].insert(each.rule.binding.mapping_prefix);
  }
  Rebinding rebinding;
  std::map<std::pair<Source, net::Binding>, net::MappingPrefix> moved;
  for (const Candidate& each : running.rules) {
    const net::Binding& binding = each.rule.binding;
    const auto then = prefixes.find({each.source, binding.block});
    if (then == prefixes.end() || then->second.contains(binding.mapping_prefix)) continue;
    moved.emplace(std::pair(each.source, binding), *then->second.begin());
    rebinding.concerned[binding.block] = Extent::block;
  }
  rebinding.prefix_of = [moved = std::move(moved)](const Candidate& rule) {
    const auto found = moved.find({rule.source, rule.rule.binding});
    return rule.peer == 0 && found != moved.end() ? found->second
                                                  : rule.rule.binding.mapping_prefix;
  };
  return rebinding;
}

void add_learnt_rebinding(Rebinding& rebinding, const bgp::Service& speaker,
                          const bgp::Config& running, const bgp::Config& wanted) {
  const PrefixesByOwner then = mapping_prefixes_of(wanted);
  const auto moves = [&](const PrefixesByOwner::value_type& now) {
    return then.contains(now.first) && then.at(now.first) != now.second;
  };
  if (std::ranges::none_of(mapping_prefixes_of(running), moves)) return;
  rebinding.concerned[net::Ipv4Prefix()] = Extent::block_and_inside;
  rebinding.prefix_of = [&speaker, &wanted, configured = std::move(rebinding.prefix_of),
                         known = std::map<std::uint16_t, std::optional<bgp::Mapping>>()](
                            const Candidate& rule) mutable {
    if (rule.source != Source::local || rule.peer == 0) return configured(rule);
    const auto [entry, is_new] = known.try_emplace(rule.peer);
    if (is_new) entry->second = speaker.mapping_under(wanted, rule.peer);
    return entry->second ? entry->second->prefix : rule.rule.binding.mapping_prefix;
  };
}

}  // namespace fourmap::control
