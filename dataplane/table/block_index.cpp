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
  // An entry that goes may be the last to keep a level of some match, whichever it had a say in.
  const bool gone = after == Entry{};
  DirtyRange dirty{prefix, gone ? all_columns : std::uint8_t{0}};
  for (const Column column : {destination, local, source, route}) {
    if (Claim(before, column) != Claim(after, column)) dirty.columns |= 1 << column;
  }
  // Past this, one pass over all entries is faster than a search for each change.
  if (dirty_.size() > 1024 && dirty_.size() > entries_.size() / 32) {
    for (const DirtyRange& each : std::exchange(dirty_, {})) dirty.columns |= each.columns;
    dirty.range = {};
  }
  if (!dirty_.empty() && dirty_.back().range.covers(dirty.range)) {
    dirty_.back().columns |= dirty.columns;
  } else if (dirty.columns != 0) {
    dirty_.push_back(dirty);
  }
}

BlockIndex::Covering BlockIndex::covering(net::Ipv4Prefix prefix) const {
  Covering found;
  const net::Ipv4Address address = prefix.address();
  unsigned length = prefix.length();
  while (length > longest_short) {
    auto at = entries_.upper_bound(net::Ipv4Prefix::containing(address, length));
    if (at == entries_.begin()) return found;
    const auto& [before, entry] = *--at;
    if (before.length() > longest_short && before.contains(address)) {
      found.push_back(&entry);
      length = before.length() - 1;
    } else if (before.length() > longest_short) {
      // Whatever covers the prefix also covers the entry just before it.
      length = std::countl_zero(before.address().value ^ address.value);
    } else {
      length = longest_short;
    }
  }
  for (++length; length-- > 0;) {
    const auto shorter = net::Ipv4Prefix::containing(address, length);
    if (short_[short_number(shorter)]) found.push_back(&entries_.find(shorter)->second);
  }
  return found;
}

void BlockIndex::for_each_run(
    const net::Ipv4Prefix& range,
    absl::FunctionRef<void(std::uint32_t, std::uint32_t, const Covering&)> visit) const {
  const auto end_of = [](const net::Ipv4Prefix& prefix) {
    return prefix.address().value + (std::uint64_t{1} << (32 - prefix.length()));
  };
  Covering entries = covering(range);
  // Where each of those ends that lie inside the range, from the shortest.
  absl::InlinedVector<std::uint64_t, net::Ipv4Address::bits> ends;
  std::uint64_t first = range.address().value;
  const auto run_to = [&](std::uint64_t end) {
    if (first < end) visit(std::exchange(first, end), end - 1, entries);
  };
  const auto advance_to = [&](std::uint64_t end) {
    for (; !ends.empty() && ends.back() <= end; ends.pop_back()) {
      run_to(ends.back());
      entries.erase(entries.begin());
    }
    run_to(end);
  };
  for (auto at = entries_.upper_bound(range); at != entries_.end() && range.covers(at->first);
       ++at) {
    advance_to(at->first.address().value);
    entries.insert(entries.begin(), &at->second);
    ends.push_back(end_of(at->first));
  }
  advance_to(end_of(range));
}

BlockIndex::GroupIds BlockIndex::in_force(Column column, const Covering& entries) {
  GroupIds groups;
  bool guarded = false;
  for (const Entry* entry : entries) {
    const Claim claim(*entry, column);
    if (claim.present && !(guarded && claim.excepted)) groups.push_back(claim.value);
    guarded = guarded || claim.guarded;
  }
  return groups;
}

BlockIndex::Match BlockIndex::match(Column column, const Covering& entries) {
  Match result;
  std::for_each(entries.rbegin(), entries.rend(),
                [&](auto* entry) { result.narrow({*entry, column}); });
  return result;
}

std::uint32_t BlockIndex::lookup(Column column, net::Ipv4Address address) const {
  const Leaf leaf = lpms_[column].lookup(address.value);
  if (leaf != ask) return leaf;
  return match(column, covering(net::Ipv4Prefix::containing(address, 32))).value;
}

std::size_t BlockIndex::memory_bytes() const {
  std::size_t bytes = entries_.size() * sizeof(decltype(entries_)::value_type);
  for (const Lpm& lpm : lpms_) bytes += lpm.memory_bytes();
  return bytes;
}

/// Filling a whole /24 or /16 frees the level below it, once nothing needs that.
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

void BlockIndex::rebuild() {
  for (DirtyRange& dirty : dirty_) dirty.range = widened(dirty.range);
  std::ranges::sort(dirty_, {}, &DirtyRange::range);
  for (auto at = dirty_.begin(); at != dirty_.end();) {
    DirtyRange outer = *at;
    for (; at != dirty_.end() && outer.range.covers(at->range); ++at) outer.columns |= at->columns;
    rebuild(outer);
  }
  dirty_.clear();
}

void BlockIndex::rebuild(const DirtyRange& dirty) {
  const auto for_each_column = [&](auto visit) {
    for (unsigned left = dirty.columns; left != 0; left &= left - 1) {
      visit(static_cast<Column>(std::countr_zero(left)));
    }
  };
  // The entries that cover the one in hand, from the shortest.
  absl::InlinedVector<std::pair<net::Ipv4Prefix, std::array<Match, columns>>,
                      net::Ipv4Address::bits + 1>
      open{{dirty.range, {}}};
  const Covering around = covering(dirty.range);
  for_each_column([&](Column column) {
    open.back().second[column] = match(column, around);
    lpms_[column].fill(dirty.range, open.back().second[column].leaf());
  });
  for (auto at = entries_.upper_bound(dirty.range);
       at != entries_.end() && dirty.range.covers(at->first); ++at) {
    while (!open.back().first.covers(at->first)) open.pop_back();
    auto& matches = open.emplace_back(at->first, open.back().second).second;
    for_each_column([&](Column column) {
      const Leaf outer = matches[column].leaf();
      matches[column].narrow({at->second, column});
      if (matches[column].leaf() != outer) lpms_[column].fill(at->first, matches[column].leaf());
    });
  }
}

}  // namespace fourmap::dataplane
