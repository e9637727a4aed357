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
  if (slots_[latest].group.kind == kind &&
      std::ranges::equal(slots_[latest].group.members, members)) {
    ++slots_[latest].users;
    return latest;
  }
  probe_.kind = kind;
  probe_.members.assign(members.begin(), members.end());
  // The order of equal rules means nothing, and must not move flows from one to another.
  if (kind != Group::Kind::local_rules) std::ranges::sort(probe_.members);

  const auto [known, added] = ids_.try_emplace(probe_);
  if (added) {
    if (free_.empty()) {
      known->second = end();
      slots_.emplace_back();
    } else {
      std::ranges::pop_heap(free_, std::greater{});
      known->second = free_.back();
      free_.pop_back();
    }
    for (const auto& member : members) ++prefixes_[member.prefix.prefix()];
    slots_[known->second].group = probe_;
    new_.push_back(known->second);
  }
  ++slots_[known->second].users;
  return latest = known->second;
}

void Groups::release(GroupId id) {
  if (id == 0 || --slots_[id].users > 0) return;
  Group& group = slots_[id].group;
  for (const auto& member : group.members) {
    if (--prefixes_[member.prefix.prefix()] == 0) prefixes_.erase(member.prefix.prefix());
  }
  ids_.erase(group);
  group.members.clear();
  free_.push_back(id);
  std::ranges::push_heap(free_, std::greater{});
}

}  // namespace fourmap::dataplane
