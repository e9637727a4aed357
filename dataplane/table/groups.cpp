#include "dataplane/table/groups.hpp"

#include <algorithm>

namespace fourmap::dataplane {

const Batch::Member* Group::find(const net::MappingPrefix& prefix) const {
  const auto found = std::ranges::find(members, prefix, &Batch::Member::prefix);
  return found == members.end() ? nullptr : &*found;
}

GroupId Groups::acquire(Group::Kind kind, std::span<const Batch::Member> members) {
  if (members.empty()) return 0;
  GroupId& latest = latest_[std::to_underlying(kind)];
  if (const Group& last = (*this)[latest];
      last.kind == kind && std::ranges::equal(last.members, members)) {
    groups_.retain(latest);
    return latest;
  }
  probe_.kind = kind;
  probe_.members.assign(members.begin(), members.end());
  // The order of equal rules means nothing, and must not move flows from one to another.
  if (kind != Group::Kind::local_rules) std::ranges::sort(probe_.members);

  latest = groups_.acquire(probe_);
  if (groups_.users(latest) == 1) {
    for (const auto& member : members) prefixes_.add(member.prefix.prefix());
    changed_.push_back(latest);
  }
  return latest;
}

void Groups::release(GroupId id) {
  if (id == 0) return;
  if (groups_.users(id) == 1) {
    for (const auto& member : groups_[id].members) prefixes_.remove(member.prefix.prefix());
    changed_.push_back(id);
  }
  groups_.release(id);
}

}  // namespace fourmap::dataplane
