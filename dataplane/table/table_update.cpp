// How a batch changes a table.
#include <algorithm>

#include "dataplane/packet/header.hpp"
#include "dataplane/table/table.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane {
namespace {

using Entry = BlockIndex::Entry;

bool any_excepted(std::span<const Batch::Member> members) {
  return std::ranges::any_of(members, &Batch::Member::excepted);
}

/// The fast path knows an IPv6 address only by this.
net::Ipv4Address as_read(const net::Ipv6Address& address) {
  const auto words = load_words<4>(address.bytes.data());
  return net::MappingPrefix::extract(address, shortest_reading(words[2], words[3]));
}

std::uint8_t flags_of(Group::Kind kind, const Batch::Member& member, const Settings& settings) {
  net::Forwarding forwarding = member.forwarding;
  if (kind == Group::Kind::remote_rules && forwarding == net::Forwarding::both) {
    forwarding = settings.prefer;
  }
  std::uint8_t flags = 0;
  if (forwarding != net::Forwarding::encapsulation) flags |= Record::translates;
  if (forwarding != net::Forwarding::translation) flags |= Record::encapsulates;
  if (kind == Group::Kind::local_rules) flags |= Record::local;
  if (member.origin == net::Origin::external) flags |= Record::external;
  if (member.prefix == net::MappingPrefix::well_known() && !settings.well_known_prefix_non_global) {
    flags |= Record::global_only;
  }
  return flags;
}

}  // namespace

Table::Table() {
  for (const auto& block : net::martians) {
    index_.change(block, [](Entry& entry) { entry.martian = true; });
  }
  index_.rebuild();
}

void Table::apply(const Batch::Changes& changes) {
  const bool new_settings = changes.settings && *changes.settings != settings_;
  if (new_settings) settings_ = *changes.settings;
  for (const auto& [id, port] : changes.ports) ports_[id] = PortFilter(port);
  if (changes.taps) taps_ = *changes.taps;
  if (changes.edge) edge_ = std::static_pointer_cast<const Circuits>(*changes.edge);
  return_paths_.apply(changes, edge_.get());
  if (changes.host_addresses) {
    mark_host_addresses(false);
    host_addresses_ = *changes.host_addresses;
    std::sort(host_addresses_.begin(), host_addresses_.end());
    mark_host_addresses(true);
  }
  set_blocks(changes);

  std::vector<GroupId> stale = groups_.take_changed();  // Those whose records must be rewritten.
  for (const auto& [id, paths] : changes.next_hops) {
    if (id >= paths_.size()) paths_.resize(id + 1);
    if (std::exchange(paths_[id], paths) == paths) continue;
    build_next_hop(id);
    core_routes_.add_users(id, stale);
  }
  for (const auto& [prefix, next_hop] : changes.routes) {
    if (const auto* ipv4 = prefix.ipv4()) {
      index_.change(*ipv4, [id = next_hop.value_or(0)](Entry& entry) { entry.next_hop = id; });
    } else {
      core_routes_.set_route(*prefix.ipv6(), next_hop, stale);
    }
  }
  if (new_settings) {
    for (std::size_t id = 1; id < paths_.size(); ++id) build_next_hop(id);
    for (GroupId id = 1; id < groups_.end(); ++id) stale.push_back(id);
  }

  std::ranges::sort(stale);
  stale.erase(std::ranges::unique(stale).begin(), stale.end());
  for (const GroupId id : stale) build_mapping(id);
  index_.rebuild();
}

void Table::set_blocks(const Batch::Changes& changes) {
  std::span<const Batch::Member> members = changes.members;
  for (const auto& block : changes.blocks) {
    const auto rules = members.first(block.rules);
    const auto bindings = members.subspan(block.rules, block.bindings);
    const auto own =
        block.local ? rules : members.subspan(block.rules + block.bindings, block.backup);
    members = members.subspan(block.rules + block.bindings + block.backup);
    index_.change(block.block, [&](Entry& entry) {
      const Entry before = entry;
      entry.rules = groups_.acquire(
          block.local ? Group::Kind::local_rules : Group::Kind::remote_rules, rules);
      entry.local_rules = groups_.acquire(Group::Kind::local_rules, own);
      entry.local_rules_excepted = any_excepted(own);
      entry.bindings = groups_.acquire(Group::Kind::bindings, bindings);
      entry.rules_excepted = any_excepted(rules);
      entry.bindings_excepted = any_excepted(bindings);
      entry.guarded = block.guarded;
      entry.fallback = block.fallback;
      entry.blackholed = block.blackholed;
      groups_.release(before.rules);
      groups_.release(before.local_rules);
      groups_.release(before.bindings);
    });
  }
}

void Table::mark_host_addresses(bool host) {
  for (const auto& address : host_addresses_) {
    const net::Ipv4Address ipv4 =
        address.ipv4() != nullptr ? *address.ipv4() : as_read(*address.ipv6());
    index_.change(net::Ipv4Prefix::containing(ipv4, 32), [=](Entry& entry) { entry.host = host; });
  }
}

void Table::add_paths(std::vector<Choice>& choices, const Choice& choice,
                      std::uint16_t ether_type) const {
  if (choice.next_hop >= paths_.size()) return;
  const bool ipv4 = ether_type == ethernet::ipv4;
  const std::uint16_t most = ipv4 ? settings_.ipv4_mtu : settings_.ipv6_mtu;
  const std::uint16_t least = ipv4 ? ipv4::min_mtu : ipv6::min_mtu;
  std::uint16_t index = 0;
  for (const Path& path : paths_[choice.next_hop]) {
    Choice& added = choices.emplace_back(choice);
    added.link = LinkHeader::make(path, ether_type);
    added.adjacency = Adjacency::make(
        added.link, path.destination ? std::max(least, std::min(path.mtu, most)) : 0);
    added.path = index++;
  }
}

void Table::add_meter(const Batch::Member& member) {
  if (meters_.size() + 1 < max_meters) meters_.try_emplace(member.prefix, meters_.size() + 1);
  if (member.meter != 0) exception_meters_[member.meter] = meter_of({member.prefix});
}

void Table::build_mapping(GroupId id) {
  const Group& group = groups_[id];
  core_routes_.forget(id);
  std::vector<Choice> choices;
  for (std::uint32_t i = 0; i < group.members.size(); ++i) {
    const Batch::Member& member = group.members[i];
    Choice choice{.record = {.flags = flags_of(group.kind, member, settings_)}, .member = i};
    choice.record.set_prefix(member.prefix);
    if (settings_.meter_prefixes) add_meter(member);
    choice.meter = meter_of(member);
    if (group.kind == Group::Kind::remote_rules) {
      choice.next_hop = core_routes_.resolve(id, member.prefix);
      add_paths(choices, choice, ethernet::ipv6);
    } else {
      choices.push_back(choice);
    }
  }
  mappings_.set(id, std::move(choices));
}

void Table::build_next_hop(NextHopId id) {
  std::vector<Choice> choices;
  add_paths(choices, {.next_hop = id}, ethernet::ipv4);
  next_hops_.set(id, std::move(choices));
}

}  // namespace fourmap::dataplane
