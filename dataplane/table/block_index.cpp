#include "dataplane/table/block_index.hpp"

#include <algorithm>
#include <bit>

namespace fourmap::dataplane {

/// The result for an address, built up from the shortest entry that covers it to the longest.
struct BlockIndex::Match {
  std::array<std::uint32_t, columns> value{};
  std::array<bool, columns> excepted{};
  bool slow = false;

  void narrow(const Entry& entry) {
    const auto take = [&](Column column, GroupId group, bool by_exception) {
      if (group != 0) {
        value[column] = group;
        excepted[column] = by_exception;
      } else if (entry.guarded && excepted[column]) {
        value[column] = 0;
      }
    };
    take(destination, entry.rules, entry.rules_excepted);
    take(local, entry.is_local ? entry.rules : 0, entry.rules_excepted);
    take(source, entry.bindings, entry.bindings_excepted);
    if (entry.next_hop != 0) value[route] = entry.next_hop == no_next_hop ? 0 : entry.next_hop;
    slow = slow || entry.martian || entry.host;
  }

  [[nodiscard]] Leaf leaf(std::size_t column) const {
    if (value[column] == 0) return 0;
    return slow || value[column] >= ask ? ask : static_cast<Leaf>(value[column]);
  }
};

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

BlockIndex::Match BlockIndex::match(const net::Ipv4Prefix& prefix) const {
  Match result;
  const Covering entries = covering(prefix);
  std::for_each(entries.rbegin(), entries.rend(), [&](auto* entry) { result.narrow(*entry); });
  return result;
}

std::uint32_t BlockIndex::lookup(Column column, net::Ipv4Address address) const {
  const Leaf leaf = lpms_[column].lookup(address.value);
  return leaf != ask ? leaf : match(net::Ipv4Prefix::containing(address, 32)).value[column];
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
  // Past this, one pass over all entries is faster than a search for each change.
  if (dirty_.size() > 1024 && dirty_.size() > entries_.size() / 4) dirty_ = {net::Ipv4Prefix{}};
  for (auto& prefix : dirty_) prefix = widened(prefix);
  std::ranges::sort(dirty_);
  const net::Ipv4Prefix* painted = nullptr;
  for (const auto& prefix : dirty_) {
    if (painted != nullptr && painted->covers(prefix)) continue;
    repaint(prefix);
    painted = &prefix;
  }
  dirty_ = std::vector<net::Ipv4Prefix>();
}

void BlockIndex::repaint(const net::Ipv4Prefix& range) {
  absl::InlinedVector<std::pair<net::Ipv4Prefix, Match>, net::Ipv4Address::bits + 1> open;
  open.emplace_back(range, match(range));
  for (std::size_t column = 0; column < columns; ++column) {
    lpms_[column].paint(range, open.back().second.leaf(column));
  }
  for (auto at = entries_.upper_bound(range); at != entries_.end() && range.covers(at->first);
       ++at) {
    while (!open.back().first.covers(at->first)) open.pop_back();
    const Match& outer = open.back().second;
    Match inner = outer;
    inner.narrow(at->second);
    for (std::size_t column = 0; column < columns; ++column) {
      const Leaf leaf = inner.leaf(column);
      if (leaf != outer.leaf(column)) lpms_[column].paint(at->first, leaf);
    }
    open.emplace_back(at->first, inner);
  }
}

}  // namespace fourmap::dataplane
