// What is known of each IPv4 prefix, and the four longest-prefix matches that follow from it.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>

#include <bitset>

#include "dataplane/table/groups.hpp"
#include "dataplane/table/lpm.hpp"
#include "net/finger.hpp"

namespace fourmap::dataplane {

class BlockIndex {
 public:
  enum Column : std::uint8_t {
    destination,  ///< The best rules for an address, local or remote.
    local,        ///< The local rules for it.
    source,       ///< The bindings of the longest block that has any.
    route,        ///< Its IPv4 next hop.
    columns,
  };

  /// The leaf for addresses that the fast path must leave alone: martians, the host's own, and
  /// those whose group number does not fit a leaf. `lookup` has the true answer.
  static constexpr Leaf ask = Lpm::max_leaf;

  struct Entry {
    GroupId rules = 0;
    GroupId bindings = 0;
    NextHopId next_hop = 0;
    bool is_local : 1 = false;
    bool rules_excepted : 1 = false;
    bool bindings_excepted : 1 = false;
    bool guarded : 1 = false;
    bool martian : 1 = false;
    bool host : 1 = false;

    bool operator==(const Entry&) const = default;
  };

  BlockIndex() = default;
  /// Builds its own LPM tables.
  BlockIndex(const BlockIndex& other) : entries_(other.entries_), short_(other.short_) {
    rebuild({{}, all_columns});
  }
  BlockIndex& operator=(const BlockIndex&) = delete;

  /// Edits the entry of `prefix`. The matches follow at `rebuild`.
  template <class Edit>
  void change(const net::Ipv4Prefix& prefix, Edit edit) {
    const auto at = finger_.insert({prefix, {}}).first;
    const Entry before = at->second;
    edit(at->second);
    if (at->second != before) note_change(prefix, before, at->second);
    if (prefix.length() <= longest_short) short_[short_number(prefix)] = at->second != Entry{};
    if (at->second != Entry{}) return;
    entries_.erase(at);
    finger_.forget();
  }

  /// Costs in proportion to the entries inside the changed prefixes.
  void rebuild();

  [[nodiscard]] const Lpm& lpm(Column column) const { return lpms_[column]; }
  /// A `GroupId` or `NextHopId`; 0 for none.
  [[nodiscard]] std::uint32_t lookup(Column column, net::Ipv4Address address) const;

  [[nodiscard]] std::size_t memory_bytes() const;

  using Covering = absl::InlinedVector<const Entry*, net::Ipv4Address::bits + 1>;
  /// The entries whose prefix equals or covers `prefix`, longest first.
  [[nodiscard]] Covering covering(net::Ipv4Prefix prefix) const;
  /// Cuts `range` into the runs of addresses that the same entries cover, and visits them in order
  /// with their first and last address.
  void for_each_run(
      const net::Ipv4Prefix& range,
      absl::FunctionRef<void(std::uint32_t, std::uint32_t, const Covering&)> visit) const;

  using GroupIds = absl::InlinedVector<GroupId, net::Ipv4Address::bits + 1>;
  /// The groups that `entries` have in a column, longest first, without the exceptions that a
  /// longer guarded block overrules. The first is the one that `lookup` finds.
  [[nodiscard]] static GroupIds in_force(Column column, const Covering& entries);

 private:
  struct Claim;
  struct Match;

  static constexpr std::uint8_t all_columns = (1 << columns) - 1;

  /// What must be rebuilt.
  struct DirtyRange {
    net::Ipv4Prefix range;
    std::uint8_t columns = 0;  ///< A bit for each.
  };

  static constexpr unsigned longest_short = 16;
  /// Its place in a binary tree that is laid out level by level.
  static std::size_t short_number(const net::Ipv4Prefix& prefix) {
    return (std::uint64_t{1} << 32 | prefix.address().value) >> (32 - prefix.length());
  }

  void note_change(const net::Ipv4Prefix& prefix, const Entry& before, const Entry& after);
  [[nodiscard]] static Match match(Column column, const Covering& entries);
  [[nodiscard]] net::Ipv4Prefix widened(const net::Ipv4Prefix& prefix) const;
  void rebuild(const DirtyRange& dirty);

  absl::btree_map<net::Ipv4Prefix, Entry> entries_;
  net::Finger<decltype(entries_)> finger_{entries_};  ///< The writer's alone.
  /// Which short prefixes have an entry. Those lie far from what they cover, so that a search for
  /// each would miss the cache.
  std::bitset<2 << longest_short> short_;
  std::vector<DirtyRange> dirty_;
  std::array<Lpm, columns> lpms_;
};

}  // namespace fourmap::dataplane
