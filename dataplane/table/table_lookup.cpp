// The questions that the slow path asks of a table.
#include <algorithm>

#include "dataplane/packet/header.hpp"
#include "dataplane/table/table.hpp"

namespace fourmap::dataplane {

const Batch::Member* Table::local_rule(net::Ipv4Address address) const {
  const GroupId id = index_.lookup(BlockIndex::local, address);
  return id == 0 ? nullptr : &groups_[id].members.front();
}

std::optional<Embedded> Table::find_local(const net::Ipv6Address& address) const {
  return find(BlockIndex::local, address, {});
}

std::optional<Embedded> Table::find_authorised(const net::Ipv6Address& address,
                                               std::optional<net::Ipv4Address> likely) const {
  return find(BlockIndex::source, address, likely);
}

MeterId Table::meter_of(const Batch::Member& member) const {
  if (member.meter != 0) return meter_id(member.meter);
  const auto found = meters_.find(member.prefix);
  return found == meters_.end() ? 0 : found->second;
}

bool Table::is_host_address(const net::IpAddress& address) const {
  return std::binary_search(host_addresses_.begin(), host_addresses_.end(), address);
}

// Mapping prefixes may nest, so an address can have several readings. Exact ones, with a zero
// suffix, come first and from the shortest prefix: a stranger who signs for a prefix inside ours
// then cannot change what our addresses mean. Failing those, the longest prefix wins.
std::optional<Embedded> Table::find(BlockIndex::Column column, const net::Ipv6Address& address,
                                    std::optional<net::Ipv4Address> likely) const {
  if (const auto usual = find_shortest(column, address);
      usual && likely.value_or(usual->address) == usual->address) {
    return usual;
  }
  std::optional<Embedded> found;
  bool exact = false;
  for (unsigned left = groups_.prefixes().likely_lengths(address); left != 0; left &= left - 1) {
    const unsigned length = net::MappingPrefix::lengths[std::countr_zero(left)];
    const auto candidate = net::Ipv6Prefix::containing(address, length);
    if (!groups_.prefixes().contains(candidate)) continue;
    const net::MappingPrefix prefix = *net::MappingPrefix::make(candidate);
    const net::Ipv4Address embedded = net::MappingPrefix::extract(address, length);
    if (const auto* member = find(column, embedded, prefix)) {
      if (embedded == likely) return Embedded{embedded, member};
      if (!exact) found = Embedded{embedded, member};
      exact = exact || prefix.embed(embedded) == address;
      if (exact && !likely) break;
    }
  }
  return found;
}

QuickReading Table::read_quickly(BlockIndex::Column column, const net::Ipv6Address& address) const {
  for (unsigned left = groups_.prefixes().likely_lengths(address); left != 0; left &= left - 1) {
    const std::uint8_t length = net::MappingPrefix::lengths[std::countr_zero(left)];
    const net::Ipv4Address embedded = net::MappingPrefix::extract(address, length);
    const Leaf leaf = index_.lpm(column).lookup(embedded.value);
    if (leaf == 0) continue;
    const auto candidate = net::Ipv6Prefix::containing(address, length);
    const auto is_candidate = [&](auto& member) { return member.prefix.prefix() == candidate; };
    if (leaf < BlockIndex::discard && std::ranges::any_of(groups_[leaf].members, is_candidate)) {
      const auto words = load_words<4>(address.bytes.data());
      const bool exact = address.bytes[8] == 0 && length >= shortest_reading(words[2], words[3]);
      return exact ? QuickReading{embedded, leaf, length} : QuickReading{};
    }
    // A shorter block may have it.
    if (groups_.prefixes().contains(candidate)) return {};
  }
  return {.is_stranger = true};
}

bool Table::may_send_from(CircuitId circuit, net::Ipv4Address source) const {
  const CustomerId customer = edge_->strict_customers()[circuit];
  return customer == Circuits::unchecked || edge_->lists(circuit, source) ||
         (customer != Circuits::only_listed &&
          return_paths_.leads_to(index_.lookup(BlockIndex::route, source), customer, *edge_));
}

/// The answer for nearly all addresses, from the record that the fast path has just read.
std::optional<Embedded> Table::find_shortest(BlockIndex::Column column,
                                             const net::Ipv6Address& address) const {
  const auto words = load_words<4>(address.bytes.data());
  const unsigned length = shortest_reading(words[2], words[3]);
  const net::Ipv4Address embedded = net::MappingPrefix::extract(address, length);
  const Leaf leaf = index_.lpm(column).lookup(embedded.value);
  const Record& record = mappings_[leaf];
  const auto prefix = load_words<3>(address.masked(length).bytes.data());
  const auto known = record.prefix();  // Its `==` would call memcmp.
  if (record.prefix_length != length || address.bytes[8] != 0 ||
      ((known[0] ^ prefix[0]) | (known[1] ^ prefix[1]) | (known[2] ^ prefix[2])) != 0) {
    return std::nullopt;
  }
  return Embedded{embedded, groups_[leaf].members.data()};
}

const Batch::Member* Table::find(BlockIndex::Column column, net::Ipv4Address address,
                                 const net::MappingPrefix& prefix) const {
  const GroupId longest = index_.lookup(column, address);
  if (longest == 0) return nullptr;
  if (const auto* member = groups_[longest].find(prefix)) return member;

  const auto entries = index_.covering(net::Ipv4Prefix::containing(address, 32));
  for (const GroupId id : BlockIndex::in_force(column, entries)) {
    if (const auto* member = groups_[id].find(prefix)) return member;
  }
  return nullptr;
}

Ownership Table::ownership_of(const BlockIndex::Covering& entries) const {
  using enum Ownership::Destination;
  Ownership ownership;
  if (const auto rules = BlockIndex::in_force(BlockIndex::destination, entries); !rules.empty()) {
    // What an upstream sends back for a fallback block is dropped here. Linux would loop it.
    const auto* const deciding = *std::ranges::find(entries, rules[0], &BlockIndex::Entry::rules);
    const bool is_local = deciding->local_rules != 0;
    ownership.destination = is_local && !BlockIndex::falls_back(entries) ? local : mapped;
  } else if (std::ranges::any_of(entries, [](const auto* entry) { return entry->guarded; })) {
    ownership.destination = mapped;
  }
  // Linux would deliver native IPv4 to it.
  if (!entries.empty() && entries.front()->blackholed) ownership.destination = mapped;
  LocalPrefixes& prefixes = ownership.local_prefixes;
  for (const GroupId id : BlockIndex::in_force(BlockIndex::local, entries)) {
    for (const Batch::Member& member : groups_[id].members) {
      const auto* const at = std::ranges::lower_bound(prefixes, member.prefix);
      if (at == prefixes.end() || *at != member.prefix) prefixes.insert(at, member.prefix);
    }
  }
  return ownership;
}

void Table::for_each_ownership(OwnershipVisitor visit) const {
  index_.for_each_run(net::Ipv4Prefix(), {},
                      [&](std::uint32_t first, std::uint32_t last, const auto& entries) {
                        visit(first, last, ownership_of(entries));
                      });
}

void Table::for_each_changed_ownership(std::span<const Batch::Block> blocks,
                                       OwnershipVisitor visit) const {
  std::vector<net::Ipv4Prefix> ranges;
  ranges.reserve(blocks.size());
  for (const Batch::Block& each : blocks) {
    ranges.push_back(
        net::Ipv4Prefix::containing(each.block.address(), std::min(each.block.length(), 24U)));
  }
  if (!std::ranges::is_sorted(ranges)) std::ranges::sort(ranges);
  ranges.erase(std::ranges::unique(ranges).begin(), ranges.end());

  for (auto at = ranges.begin(); at != ranges.end();) {
    const net::Ipv4Prefix outer = *at++;
    const auto inner = std::exchange(
        at, std::find_if_not(at, ranges.end(), [&](auto& each) { return outer.covers(each); }));
    // A longer rule decides its own destination, but it inherits the local prefixes around it.
    const unsigned hiding =
        index_.may_have_changed_locally(outer) ? 0 : 1 << BlockIndex::destination;
    index_.for_each_run(outer, {hiding, {inner, at}},
                        [&](std::uint32_t first, std::uint32_t last, const auto& entries) {
                          visit(first, last, ownership_of(entries));
                        });
  }
}

}  // namespace fourmap::dataplane
