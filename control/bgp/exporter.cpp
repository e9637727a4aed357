#include "control/bgp/exporter.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

constexpr std::size_t notes_in_a_step = 16384;

}  // namespace

GroupMember& Exporter::join(const Neighbour& neighbour, const Audience& audience, Outlet outlet,
                            PeerCounters& counters) {
  auto group = std::ranges::find_if(groups_, [&](UpdateGroup& each) {
    return !each.members().empty() && each.audience() == audience;
  });
  if (group == groups_.end()) group = groups_.emplace(group, rib_, audience);
  wake_();
  return group->join(neighbour, std::move(outlet), counters);
}

void Exporter::leave(GroupMember& member) {
  member.group->leave(member);
  wake_();
}

void Exporter::reconfigure(bool review) {
  std::list<UpdateGroup> added;
  for (UpdateGroup& group : groups_) {
    if (group.members().empty()) continue;
    // The group stays with its first member, and is copied for each other filter.
    group.set_filter(group.members().front().neighbour.config.export_filter);
    if (review) group.review();
    std::list<UpdateGroup> copies;
    for (auto next = group.members().begin(); next != group.members().end();) {
      GroupMember& member = *next++;
      const ExportFilter& filter = member.neighbour.config.export_filter;
      if (filter == group.audience().filter) continue;
      auto copy = std::ranges::find_if(
          copies, [&](const UpdateGroup& each) { return each.audience().filter == filter; });
      if (copy == copies.end()) copy = copies.emplace(copy, group, filter);
      copy->take(member);
    }
    added.splice(added.end(), copies);
  }
  groups_.splice(groups_.end(), added);
  wake_();
}

void Exporter::note(std::span<const Decision> decisions) {
  if (decisions.empty() || groups_.empty()) return;
  decisions_.insert(decisions_.end(), decisions.begin(), decisions.end());
  wake_();
}

bool Exporter::take_turn(bool (UpdateGroup::*send)()) {
  for (std::size_t left = groups_.size(); left > 0; --left) {
    groups_.splice(groups_.end(), groups_, groups_.begin());
    if ((groups_.back().*send)()) return true;
    if (groups_.back().finished()) groups_.pop_back();
  }
  return false;
}

bool Exporter::send_urgent() {
  if (decisions_.empty()) return take_turn(&UpdateGroup::send_urgent);
  for (std::size_t done = 0; done < notes_in_a_step && !decisions_.empty();
       done += groups_.size() + 1) {
    for (UpdateGroup& group : groups_) group.note(decisions_.front());
    decisions_.pop_front();
  }
  return true;
}

bool Exporter::send_routine() { return take_turn(&UpdateGroup::send_routine); }

}  // namespace fourmap::control::bgp
