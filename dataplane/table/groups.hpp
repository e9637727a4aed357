// Numbers each distinct list of mapping prefixes once, however many blocks have it.
#pragma once

#include <absl/container/inlined_vector.h>

#include "dataplane/api/batch.hpp"
#include "dataplane/table/known_prefixes.hpp"
#include "net/interner.hpp"

namespace fourmap::dataplane {

/// 0 is no group.
using GroupId = std::uint32_t;

struct Group {
  enum class Kind : std::uint8_t { remote_rules, local_rules, bindings };

  Kind kind = Kind::bindings;
  absl::InlinedVector<Batch::Member, 1> members;  ///< Mostly one, which saves a cache miss.

  /// The member with this prefix, if there is one.
  [[nodiscard]] const Batch::Member* find(const net::MappingPrefix& prefix) const;

  bool operator==(const Group&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Group& group) {
    for (const auto& member : group.members)
      state = H::combine(std::move(state), member.prefix, member.meter);
    return H::combine(std::move(state), group.kind);
  }
};

class Groups {
 public:
  /// Counts one more user of the group. No members give 0.
  GroupId acquire(Group::Kind kind, std::span<const Batch::Member> members);
  void release(GroupId id);

  /// An unused number has no members.
  const Group& operator[](GroupId id) const { return groups_.holds(id) ? groups_[id] : none_; }
  /// One past the highest number so far. Low numbers, which fit a leaf, are used first.
  [[nodiscard]] GroupId end() const { return groups_.end(); }
  [[nodiscard]] const KnownPrefixes& prefixes() const { return prefixes_; }
  /// The numbers that were taken or freed since the last call.
  std::vector<GroupId> take_changed() { return std::exchange(changed_, {}); }

 private:
  net::Interner<Group> groups_;
  Group none_;
  Group probe_;                      ///< Saves an allocation for each block.
  std::array<GroupId, 3> latest_{};  ///< By kind: neighbouring blocks often share a group.
  std::vector<GroupId> changed_;
  KnownPrefixes prefixes_;
};

}  // namespace fourmap::dataplane
