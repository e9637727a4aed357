#include "dataplane/edge/acl.hpp"

#include <algorithm>
#include <map>

namespace fourmap::dataplane {
namespace {

static_assert(Acl::max_entries <= Classifier::max_rules);

bool polices_ports(const AclEntry& entry) { return entry.names_ports() && entry.police; }

/// The indexes of the entries that can match, the first to be tried first.
std::vector<std::uint32_t> entries_of(const Acl& acl, AclView view) {
  if (view == AclView::portless_policers && std::ranges::none_of(acl.entries, polices_ports))
    return {};
  std::vector<std::uint32_t> order;
  for (std::uint32_t index = 0; index < acl.entries.size(); ++index) {
    const AclEntry& entry = acl.entries[index];
    if (view == AclView::with_ports) {
      if (!entry.later_fragments) order.push_back(index);
    } else if (!entry.names_ports() || (view == AclView::portless && !entry.permit)) {
      order.push_back(index);
    } else if (view == AclView::portless_policers && entry.police) {
      // It overtakes those with a higher rate.
      const auto is_laxer = [&](std::uint32_t other) {
        return polices_ports(acl.entries[other]) && acl.entries[other].police > entry.police;
      };
      order.insert(std::ranges::find_if(order, is_laxer), index);
    }
  }
  return order;
}

std::vector<Classifier::Rule> rules_of(const Acl& acl, AclView view) {
  using Range = Classifier::Range;
  const auto prefix = [](const net::Ipv4Prefix& each) {
    const std::uint32_t first = each.address().value;
    return Range{first, first | static_cast<std::uint32_t>(0xffffffffULL >> each.length())};
  };
  const auto range = [](const PortRange& each) { return Range{each.first, each.last}; };
  std::vector<Classifier::Rule> rules;
  for (const std::uint32_t index : entries_of(acl, view)) {
    const AclEntry& entry = acl.entries[index];
    std::array ports{entry.source_port, entry.destination_port};
    if (view != AclView::with_ports)
      ports = {{{}, entry.later_fragments ? PortRange{1, 1} : PortRange{}}};
    const Range protocol{entry.protocol.value_or(0), entry.protocol.value_or(0xff)};
    rules.push_back({{protocol, prefix(entry.source), prefix(entry.destination), range(ports[0]),
                      range(ports[1])},
                     index + 1});
  }
  return rules;
}

}  // namespace

std::shared_ptr<const CompiledAcl> CompiledAcl::build(const Acl& acl, unsigned workers,
                                                      const CompiledAcl* before) {
  auto built = std::make_shared<CompiledAcl>();
  built->source_ = acl;
  for (std::size_t view = 0; view < built->classifiers_.size(); ++view) {
    built->classifiers_[view] = Classifier(rules_of(acl, static_cast<AclView>(view)));
  }

  std::map<AclEntry, PerWorker<Matches>::Shared> kept;
  for (std::size_t i = 0; before != nullptr && i < before->source_.entries.size(); ++i) {
    kept.emplace(before->source_.entries[i], before->counters_[i + 1]);
  }
  const auto add = [&](const AclEntry& entry, PerWorker<Matches>::Shared so_far) {
    auto matches = PerWorker<Matches>::at_least(workers, std::move(so_far));
    if (entry.police) built->rates_.push_back(*entry.police);
    built->actions_.push_back({matches->data(),
                               static_cast<std::uint16_t>(entry.police ? built->rates_.size() : 0),
                               entry.dscp.value_or(keep_dscp), entry.permit});
    built->counters_.push_back(std::move(matches));
  };
  add({.permit = acl.permit_by_default}, before != nullptr ? before->counters_[0] : nullptr);
  for (const AclEntry& entry : acl.entries) add(entry, std::move(kept[entry]));
  return built;
}

void CompiledAcl::classify(bool portless, std::span<const std::uint8_t*> keys,
                           std::uint32_t* entries) const {
  classifier(portless ? AclView::portless : AclView::with_ports).search(keys, entries);
  if (!portless || classifier(AclView::portless_policers).empty()) return;
  std::array<std::uint32_t, max_keys> policing{};
  classifier(AclView::portless_policers).search(keys, policing.data());
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (actions_[entries[i]].permit) entries[i] = policing[i];
  }
}

}  // namespace fourmap::dataplane
