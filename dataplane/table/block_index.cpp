#include "dataplane/table/block_index.hpp"

#include <algorithm>
#include <bit>

namespace fourmap::dataplane {
namespace {

std::uint64_t end_of(const net::Ipv4Prefix& prefix) {
  return prefix.address().value + (std::uint64_t{1} << (32 - prefix.length()));
}

/// A bit for each column in which the entry has a value of its own.
unsigned claimed_columns(const BlockIndex::Entry& entry) {
  return unsigned{entry.rules != 0} << BlockIndex::destination |
         unsigned{entry.local_rules != 0} << BlockIndex::local |
         unsigned{entry.bindings != 0} << BlockIndex::source |
         unsigned{entry.next_hop != 0} << BlockIndex::route;
}

/// Joins the runs that touch and have one leaf, so that an LPM table is split only where it must
/// be.
struct PendingFill {
  std::uint64_t first = 0;
  std::uint64_t end = 0;
  Leaf leaf = 0;

  void add(Lpm& lpm, const PendingFill& next) {
    if (next.first != end || next.leaf != leaf) {
      flush(lpm);
      *this = next;
    }
    end = next.end;
  }
  void flush(Lpm& lpm) const {
    if (first != end) lpm.fill(first, end, leaf);
  }
};

}  // namespace

/// All that one entry says in one column.
struct BlockIndex::Claim {
  std::uint32_t value = 0;
  bool present = false;
  bool excepted = false;
  bool guarded = false;
  bool fallback = false;
  bool slow = false;
  bool blackholed = false;

  Claim(const Entry& entry, Column column)
      : slow(entry.martian || entry.host),
        blackholed(entry.blackholed && (column == destination || column == route)) {
    if (column == route) {
      present = entry.next_hop != 0;
      value = entry.next_hop == no_next_hop ? 0 : entry.next_hop;
      return;
    }
    if (column == source) {
      value = entry.bindings;
      excepted = entry.bindings_excepted;
    } else if (column == local) {
      value = entry.local_rules;
      excepted = entry.local_rules_excepted;
    } else {
      value = entry.rules;
      excepted = entry.rules_excepted;
    }
    present = value != 0;
    guarded = entry.guarded;
    fallback = entry.fallback;
  }

  bool operator==(const Claim&) const = default;
};

/// The result for an address, built up from the shortest entry that covers it to the longest.
struct BlockIndex::Match {
  std::uint32_t value = 0;
  bool excepted = false;
  bool fallback = false;
  bool slow = false;
  bool blackholed = false;

  void narrow(const Claim& claim) {
    if (claim.present) {
      value = claim.value;
      excepted = claim.excepted;
    } else if (claim.guarded && excepted) {
      value = 0;
    }
    fallback = fallback || claim.fallback;
    slow = slow || claim.slow;
    blackholed = claim.blackholed;
  }

  [[nodiscard]] Leaf leaf() const {
    if (blackholed) return slow ? ask : discard;
    // Whether an address falls back depends on another column, so no leaf can say.
    if (value == 0) return fallback || slow ? ask : 0;
    return slow || value >= discard ? ask : static_cast<Leaf>(value);
  }
};

void BlockIndex::note_change(const net::Ipv4Prefix& prefix, const Entry& before,
                             const Entry& after) {
  DirtyRange dirty{.range = prefix, .erased = after == Entry{}};
  for (const Column column : {destination, local, source, route}) {
    if (Claim(before, column) != Claim(after, column)) dirty.columns |= 1 << column;
  }
  dirty.deep =
      Claim(before, route).slow != Claim(after, route).slow || before.fallback != after.fallback;
  dirty_.push_back(dirty);
}

BlockIndex::Covering BlockIndex::covering(net::Ipv4Prefix prefix) const {
  Covering found;
  entries_.for_each_covering(prefix, [&](auto& /*key*/, auto& entry) { found.push_back(&entry); });
  return found;
}

template <class Visit>
void BlockIndex::walk(const net::Ipv4Prefix& range, Skip skip, Visit visit) const {
  Covering entries = covering(range);
  // Where each of those ends that lie inside the range, from the shortest.
  absl::InlinedVector<std::uint64_t, net::Ipv4Address::bits> ends;
  std::uint64_t first = range.address().value;  // All before it is visited or skipped.
  const auto run_to = [&](std::uint64_t end) {
    if (first < end) visit(std::exchange(first, end), end - 1, entries);
  };
  const auto advance_to = [&](std::uint64_t end) __attribute__((noinline)) {
    for (; !ends.empty() && ends.back() <= end; ends.pop_back()) {
      run_to(ends.back());
      entries.erase(entries.begin());
    }
    run_to(end);
  };
  const auto may_skip = [&](const net::Ipv4Prefix& prefix, const Entry& entry) {
    if ((claimed_columns(entry) & skip.columns) != skip.columns || skip.columns == 0 ||
        prefix.length() > 24) {
      return false;
    }
    while (!skip.except.empty() && end_of(skip.except.front()) <= prefix.address().value) {
      skip.except = skip.except.subspan(1);
    }
    return skip.except.empty() || skip.except.front().address().value >= end_of(prefix);
  };
  entries_.scan_inside(
      range, [&](const net::Ipv4Prefix& prefix, const Entry& entry) __attribute__((always_inline)) {
        if (prefix.address().value < first || prefix == range) return;
        if (prefix.address().value != first || !ends.empty()) advance_to(prefix.address().value);
        if (may_skip(prefix, entry)) {
          first = end_of(prefix);
        } else {
          entries.insert(entries.begin(), &entry);
          ends.push_back(end_of(prefix));
        }
      });
  advance_to(end_of(range));
}

void BlockIndex::for_each_run(const net::Ipv4Prefix& range, Skip skip, RunVisitor visit) const {
  walk(range, skip, visit);
}

BlockIndex::GroupIds BlockIndex::in_force(Column column, const Covering& entries) {
  GroupIds groups;
  bool guarded = false;
  for (const Entry* entry : entries) {
    const Claim claim(*entry, column);
    if (claim.present && (!(guarded && claim.excepted) || falls_back(entries))) {
      groups.push_back(claim.value);
    }
    guarded = guarded || claim.guarded;
  }
  return groups;
}

bool BlockIndex::falls_back(const Covering& entries) {
  return std::ranges::any_of(entries, [](const Entry* entry) { return entry->fallback; }) &&
         std::ranges::any_of(entries, &Entry::rules) && match(destination, entries).value == 0;
}

bool BlockIndex::falls_back(net::Ipv4Address address) const {
  return lpms_[destination].lookup(address.value) >= discard &&
         falls_back(covering(net::Ipv4Prefix::containing(address, 32)));
}

BlockIndex::Match BlockIndex::match(Column column, const Covering& entries) {
  Match result;
  std::for_each(entries.rbegin(), entries.rend(),
                [&](auto* entry) { result.narrow({*entry, column}); });
  return result;
}

std::uint32_t BlockIndex::lookup(Column column, net::Ipv4Address address) const {
  const Leaf leaf = lpms_[column].lookup(address.value);
  return leaf < discard ? leaf : lookup_in_entries(column, address);
}

// Out of line, so that `lookup` stays small enough to be inlined.
[[gnu::noinline]] std::uint32_t BlockIndex::lookup_in_entries(Column column,
                                                              net::Ipv4Address address) const {
  const Covering entries = covering(net::Ipv4Prefix::containing(address, 32));
  if (!falls_back(entries)) return match(column, entries).value;
  const GroupIds groups = in_force(column, entries);
  return groups.empty() ? 0 : groups.front();
}

bool BlockIndex::is_blackholed(net::Ipv4Address address) const {
  const Leaf leaf = lpms_[destination].lookup(address.value);
  if (leaf != ask) return leaf == discard;
  const Entry* const entry = entries_.find(net::Ipv4Prefix::containing(address, 32));
  return entry != nullptr && entry->blackholed;
}

std::size_t BlockIndex::memory_bytes() const {
  std::size_t bytes = entries_.memory_bytes();
  for (const Lpm& lpm : lpms_) bytes += lpm.memory_bytes();
  return bytes;
}

/// Filling a whole /24 or /16 frees the level below it, once no entry needs that.
void BlockIndex::widen(DirtyRange& erased) const {
  const net::Ipv4Prefix prefix = erased.range;
  for (const unsigned length : {16U, 24U}) {
    const auto level = net::Ipv4Prefix::containing(prefix.address(), length);
    if (prefix.length() <= length || entries_.next_inside(level, level)) continue;
    erased.range = level;
    erased.columns = all_columns;  // It may have been the last to keep the level in any of them.
    return;
  }
}

void BlockIndex::rebuild() {
  std::vector<DirtyRange> changes = std::exchange(dirty_, {});
  short_local_changes_ = {};
  for (const DirtyRange& dirty : changes) {
    if (dirty.range.length() < 16 && (dirty.columns & 1 << local) != 0) {
      short_local_changes_.insert(dirty.range);
    }
  }
  // One pass over all entries is then faster than a search for each change.
  if (changes.size() > 1024 && changes.size() > entries_.size() / 4) {
    std::uint8_t any = 0;
    for (const DirtyRange& dirty : changes) any |= dirty.erased ? all_columns : dirty.columns;
    return rebuild_all(any);
  }
  for (DirtyRange& dirty : changes) {
    if (dirty.erased) widen(dirty);
  }
  if (!std::ranges::is_sorted(changes, {}, &DirtyRange::range)) {
    std::ranges::sort(changes, {}, &DirtyRange::range);
  }
  for (auto at = changes.begin(); at != changes.end();) {
    DirtyRange merged = *at;
    for (; at != changes.end() && at->range == merged.range; ++at) {
      merged.columns |= at->columns;
      merged.deep |= at->deep;
    }
    if (merged.columns != 0) rebuild(merged);
  }
}

// A longer prefix with a value of its own hides the range's change from all inside it. If that
// value has changed too, it is a dirty range itself.
void BlockIndex::rebuild(const DirtyRange& dirty) {
  const auto for_each_column = [&](auto visit) {
    for (unsigned left = dirty.columns; left != 0; left &= left - 1) {
      visit(static_cast<Column>(std::countr_zero(left)));
    }
  };
  std::array<PendingFill, columns> pending;
  walk(dirty.range, {.columns = dirty.deep ? 0U : dirty.columns},
       [&](std::uint32_t first, std::uint32_t last, const Covering& entries) {
         for_each_column([&](Column column) {
           pending[column].add(lpms_[column],
                               {first, last + std::uint64_t{1}, match(column, entries).leaf()});
         });
       });
  for_each_column([&](Column column) { pending[column].flush(lpms_[column]); });
}

}  // namespace fourmap::dataplane
