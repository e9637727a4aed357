// What is known of each IPv4 prefix, and the four longest-prefix matches that follow from it.
#pragma once

#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>

#include "dataplane/table/groups.hpp"
#include "dataplane/table/lpm.hpp"
#include "net/prefix_map.hpp"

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

  /// The leaf for addresses that the fast path must leave alone: martians, the host's own, those
  /// that may fall back, and those whose group number does not fit a leaf. `lookup` has the true
  /// answer.
  static constexpr Leaf ask = Lpm::max_leaf;
  /// The leaf of a blackholed address as a destination, and for its route, unless `ask` applies.
  /// It has no record either.
  static constexpr Leaf discard = Lpm::max_leaf - 1;

  struct Entry {
    GroupId rules = 0;
    GroupId local_rules = 0;
    GroupId bindings = 0;
    NextHopId next_hop = 0;
    bool rules_excepted : 1 = false;
    bool local_rules_excepted : 1 = false;
    bool bindings_excepted : 1 = false;
    bool guarded : 1 = false;
    bool fallback : 1 = false;
    bool martian : 1 = false;
    bool host : 1 = false;
    bool blackholed : 1 = false;  ///< Only of a /32.

    bool operator==(const Entry&) const = default;
  };

  BlockIndex() = default;
  /// Builds its own LPM tables.
  BlockIndex(const BlockIndex& other) : entries_(other.entries_) { rebuild_all(all_columns); }
  BlockIndex& operator=(const BlockIndex&) = delete;

  /// Edits the entry of `prefix`. The matches follow at `rebuild`.
  template <class Edit>
  void change(const net::Ipv4Prefix& prefix, Edit edit) {
    Entry& entry = entries_[prefix];
    const Entry before = entry;
    edit(entry);
    if (entry != before) note_change(prefix, before, entry);
    if (entry == Entry{}) entries_.erase(prefix);
  }

  /// Reads the entries inside the changed prefixes, and writes where no longer one overrules them.
  void rebuild();

  [[nodiscard]] const Lpm& lpm(Column column) const { return lpms_[column]; }
  /// A `GroupId` or `NextHopId`; 0 for none.
  [[nodiscard]] std::uint32_t lookup(Column column, net::Ipv4Address address) const;

  [[nodiscard]] bool is_blackholed(net::Ipv4Address address) const;

  [[nodiscard]] std::size_t memory_bytes() const;

  using Covering = absl::InlinedVector<const Entry*, net::Ipv4Address::bits + 1>;
  /// The entries whose prefix equals or covers `prefix`, longest first.
  [[nodiscard]] Covering covering(net::Ipv4Prefix prefix) const;

  /// What a walk leaves out: the prefixes inside its range, up to /24, that have a value of their
  /// own in all of `columns` and overlap none of `except`.
  struct Skip {
    unsigned columns = 0;                     ///< A bit for each. With none, nothing is left out.
    std::span<const net::Ipv4Prefix> except;  ///< In order.
  };
  using RunVisitor = absl::FunctionRef<void(std::uint32_t, std::uint32_t, const Covering&)>;
  /// Cuts `range` into the runs of addresses that the same entries cover, and visits them in order
  /// with their first and last address.
  void for_each_run(const net::Ipv4Prefix& range, Skip skip, RunVisitor visit) const;
  /// False only if the last `rebuild` found this prefix's say in the `local` column as it was.
  [[nodiscard]] bool may_have_changed_locally(const net::Ipv4Prefix& prefix) const {
    return prefix.length() >= 16 || short_local_changes_.contains(prefix);
  }

  using GroupIds = absl::InlinedVector<GroupId, net::Ipv4Address::bits + 1>;
  /// The groups that `entries` have in a column, longest first, without the exceptions that a
  /// longer guarded block overrules. The first is the one that `lookup` finds.
  [[nodiscard]] static GroupIds in_force(Column column, const Covering& entries);
  /// True if a fallback block holds the address, and guards would leave it no rule though there is
  /// one. They then count in no column.
  [[nodiscard]] static bool falls_back(const Covering& entries);
  [[nodiscard]] bool falls_back(net::Ipv4Address address) const;

 private:
  struct Claim;
  struct Match;

  static constexpr std::uint8_t all_columns = (1 << columns) - 1;

  /// A prefix whose entry has changed.
  struct DirtyRange {
    net::Ipv4Prefix range;
    std::uint8_t columns = 0;  ///< A bit for each in which its claim has.
    bool erased = false;
    /// It changes the leaves of the longer prefixes inside it too.
    bool deep = false;
  };

  void note_change(const net::Ipv4Prefix& prefix, const Entry& before, const Entry& after);
  [[nodiscard]] static Match match(Column column, const Covering& entries);
  [[nodiscard]] std::uint32_t lookup_in_entries(Column column, net::Ipv4Address address) const;
  void widen(DirtyRange& erased) const;
  void rebuild_all(std::uint8_t dirty_columns) {
    rebuild({.columns = dirty_columns, .deep = true});
  }
  void rebuild(const DirtyRange& dirty);
  template <class Visit>
  void walk(const net::Ipv4Prefix& range, Skip skip, Visit visit) const;

  net::Ipv4Map<Entry> entries_;
  std::vector<DirtyRange> dirty_;
  net::Ipv4Set short_local_changes_;
  std::array<Lpm, columns> lpms_;
};

}  // namespace fourmap::dataplane
