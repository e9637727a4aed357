#include "dataplane/table/block_index.hpp"

#include <algorithm>
#include <bit>

namespace fourmap::dataplane {

/// All that one entry says in one column.
struct BlockIndex::Claim {
  std::uint32_t value = 0;
  bool present = false;
  bool excepted = false;
  bool guarded = false;
  bool slow = false;

  Claim(const Entry& entry, Column column) : slow(entry.martian || entry.host) {
    if (column == route) {
      present = entry.next_hop != 0;
      value = entry.next_hop == no_next_hop ? 0 : entry.next_hop;
      return;
    }
    if (column == source) {
      value = entry.bindings;
    } else if (column == destination || entry.is_local) {
      value = entry.rules;
    }
    present = value != 0;
    excepted = present && (column == source ? entry.bindings_excepted : entry.rules_excepted);
    guarded = entry.guarded;
  }

  bool operator==(const Claim&) const = default;
};

/// The result for an address, built up from the shortest entry that covers it to the longest.
struct BlockIndex::Match {
  std::uint32_t value = 0;
  bool excepted = false;
  bool slow = false;

  void narrow(const Claim& claim) {
    if (claim.present) {
      value = claim.value;
      excepted = claim.excepted;
    } else if (claim.guarded && excepted) {
      value = 0;
    }
    slow = slow || claim.slow;
  }

  [[nodiscard]] Leaf leaf() const {
    if (value == 0) return 0;
    return slow || value >= ask ? ask : static_cast<Leaf>(value);
  }
};

void BlockIndex::note_change(const net::Ipv4Prefix& prefix, const Entry& before,
                             const Entry& after) {
  // An entry that goes may be the last to keep a level of some trie, whichever it had a say in.
  const bool gone = after == Entry{};
  for (const Column column : {destination, local, source, route}) {
    if (gone || Claim(before, column) != Claim(after, column)) dirty_[column].push_back(prefix);
  }
}

BlockIndex::Covering BlockIndex::covering(net::Ipv4Prefix prefix) const {
  Covering found;
  const net::Ipv4Address address = prefix.address();
  for (auto at = entries_.upper_bound(prefix); at != entries_.begin();
       at = entries_.upper_bound(prefix)) {
    const auto& [before, entry] = *--at;
    unsigned length = 0;
    if (before.covers(prefix)) {
      found.push_back(&entry);
      if (before.length() == 0) break;
      length = before.length() - 1;
    } else {
      // Whatever covers the prefix also covers the entry just before it.
      length = std::countl_zero(before.address().value ^ prefix.address().value);
    }
    prefix = net::Ipv4Prefix::containing(address, length);
  }
  return found;
}

BlockIndex::Match BlockIndex::match(Column column, const net::Ipv4Prefix& prefix) const {
  Match result;
  const Covering entries = covering(prefix);
  std::for_each(entries.rbegin(), entries.rend(),
                [&](auto* entry) { result.narrow({*entry, column}); });
  return result;
}

std::uint32_t BlockIndex::lookup(Column column, net::Ipv4Address address) const {
  const Leaf leaf = lpms_[column].lookup(address.value);
  return leaf != ask ? leaf : match(column, net::Ipv4Prefix::containing(address, 32)).value;
}

/// Painting a whole /24 or /16 frees the level of the trie below it, once nothing needs that.
net::Ipv4Prefix BlockIndex::widened(const net::Ipv4Prefix& prefix) const {
  if (entries_.contains(prefix)) return prefix;
  for (const unsigned length : {16U, 24U}) {
    if (prefix.length() <= length) break;
    const auto level = net::Ipv4Prefix::containing(prefix.address(), length);
    const auto next = entries_.upper_bound(level);
    if (next == entries_.end() || !level.covers(next->first)) return level;
  }
  return prefix;
}

void BlockIndex::repaint() {
  for (const Column column : {destination, local, source, route}) {
    repaint(column, std::exchange(dirty_[column], {}));
  }
}

void BlockIndex::repaint(Column column, std::vector<net::Ipv4Prefix> dirty) {
  // Past this, one pass over all entries is faster than a search for each change.
  if (dirty.size() > 1024 && dirty.size() > entries_.size() / 32) dirty = {net::Ipv4Prefix{}};
  for (auto& prefix : dirty) prefix = widened(prefix);
  std::ranges::sort(dirty);
  const net::Ipv4Prefix* painted = nullptr;
  for (const auto& prefix : dirty) {
    if (painted != nullptr && painted->covers(prefix)) continue;
    paint(column, prefix);
    painted = &prefix;
  }
}

void BlockIndex::paint(Column column, const net::Ipv4Prefix& range) {
  std::array<std::pair<net::Ipv4Prefix, Match>, net::Ipv4Address::bits + 1> open;
  auto* outer = open.begin();
  *outer = {range, match(column, range)};
  lpms_[column].paint(range, outer->second.leaf());
  for (auto at = entries_.upper_bound(range); at != entries_.end() && range.covers(at->first);
       ++at) {
    while (!outer->first.covers(at->first)) --outer;
    Match inner = outer->second;
    inner.narrow({at->second, column});
    if (inner.leaf() != outer->second.leaf()) lpms_[column].paint(at->first, inner.leaf());
    *++outer = {at->first, inner};
  }
}

}  // namespace fourmap::dataplane
