#include "control/bgp/update_group.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

using Cursor = RuleDatabase::Cursor;

/// Few enough to take a millisecond or two, and enough to fill messages.
constexpr std::size_t blocks_in_a_run = 2048;
/// A member with less than this queued is sent more.
constexpr std::size_t low_water = std::size_t{32} * 1024;
/// One with more falls out of step.
constexpr std::size_t high_water = std::size_t{256} * 1024;

bool has_room(const GroupMember& member) { return member.outlet.queued() < low_water; }

Cursor take_next(net::Ipv4Set& blocks, const Cursor& after = {}) {
  const Cursor block = blocks.next(after);
  if (block) blocks.erase(*block);
  return block;
}

bool same_routes(const AdvertisedList& one, const AdvertisedList& other) {
  return std::ranges::is_permutation(one, other);
}

/// A route that stays keeps its identifier. A new one takes that of an obsolete route under the
/// same mapping prefix, which then needs no withdrawal.
void assign_path_ids(const PathStore& paths, AdvertisedList obsolete, AdvertisedList& routes) {
  std::uint32_t highest = 0;
  for (const Advertised& old : obsolete) highest = std::max(highest, old.path_id);
  const auto inherit = [&](auto matches) {
    for (Advertised& route : routes) {
      auto* const old = std::ranges::find_if(obsolete, std::bind_front(matches, route));
      if (route.path_id != 0 || old == obsolete.end()) continue;
      route.path_id = old->path_id;
      obsolete.erase(old);
    }
  };
  inherit([](const Advertised& route, const Advertised& old) {
    return old.path == route.path && old.source == route.source;
  });
  inherit([&](const Advertised& route, const Advertised& old) {
    return paths[old.path].mapping_prefix == paths[route.path].mapping_prefix;
  });
  for (Advertised& route : routes) {
    if (route.path_id == 0) route.path_id = ++highest;
  }
}

void deliver(const UpdateRun& run, GroupMember& member) {
  const UpdateRun::Share share = run.write_for(member.neighbour.number, member.outlet.write);
  member.counters.updates_sent += share.messages;
  member.routes += share.routes;
}

}  // namespace

UpdateGroup::UpdateGroup(Rib& rib, Audience audience)
    : rib_(rib), audience_(std::move(audience)), table_(rib.paths) {
  review();
}

UpdateGroup::UpdateGroup(UpdateGroup& original, ExportFilter filter)
    : rib_(original.rib_),
      audience_(original.audience_),
      table_(rib_.paths),
      original_(original.original_ != nullptr ? original.original_ : &original) {
  audience_.filter = std::move(filter);
  ++original_->copies_;
}

GroupMember& UpdateGroup::join(const Neighbour& neighbour, Outlet outlet, PeerCounters& counters) {
  if (members_.size() == 1) review();
  members_.push_back({neighbour, std::move(outlet), counters, AdjRibOut(rib_.paths)});
  members_.back().group = this;
  return members_.back();
}

void UpdateGroup::leave(GroupMember& member) {
  abandoned_.push_back(std::move(member.told));
  members_.remove_if([&](const GroupMember& each) { return &each == &member; });
}

void UpdateGroup::take(GroupMember& member) {
  Members& from = std::exchange(member.group, this)->members_;
  members_.splice(members_.end(), from,
                  std::ranges::find(from, &member, [](GroupMember& each) { return &each; }));
}

void UpdateGroup::set_filter(ExportFilter filter) {
  if (std::exchange(audience_.filter, std::move(filter)) != audience_.filter) review();
}

void UpdateGroup::review() {
  // A copy is reviewed when it is complete.
  if (original_ != nullptr) return;
  const bool sends_some = !audience_.filter.blocks.permits_nothing() || audience_.originates({});
  walk_ = {.active = sends_some || !table_.empty()};
}

PeerNumber UpdateGroup::sole_member() const {
  return members_.size() == 1 ? members_.front().neighbour.number : 0;
}

void UpdateGroup::note(const Decision& decision) {
  if (members_.empty()) return;
  // While a peer loads its table, nearly every change is its own.
  const bool own = audience_.family == Family::mapping && decision.only_peer != 0 &&
                   decision.only_peer == sole_member();
  const bool urgent = urgent_when_committed_.erase(decision.block) || decision.urgent;
  const bool held = frozen() || table_.contains(decision.block);
  if (!held && (own || !audience_.permits(decision.block))) {
    awaited_.erase(decision.block);
    return;
  }
  (urgent && held ? urgent_ : routine_).insert(decision.block);
}

Cursor UpdateGroup::next_block(const Cursor& after) const {
  if (!after && audience_.originates({})) return net::Ipv4Prefix();
  const Cursor known = net::earlier(rib_.rules.next_block(after), table_.next(after));
  return audience_.family == Family::ipv4 ? net::earlier(known, rib_.ipv4.next(after)) : known;
}

void UpdateGroup::advance(bool urgent, const std::function<Cursor()>& next) {
  std::vector<GroupMember*> in_step;
  std::vector<GroupMember*> lagging;
  for (GroupMember& member : members_) {
    (member.lags() || member.outlet.queued() > high_water ? lagging : in_step).push_back(&member);
  }
  ExportPolicy policy(rib_, audience_, members_.front().neighbour.config.name, sole_member());
  UpdateRun run(rib_.paths, audience_.family, audience_.dialect);
  const std::size_t most = blocks_in_a_run / audience_.filter.policy.cost();
  for (std::size_t left = 1 + most * 8 / (8 + lagging.size()); left > 0; --left) {
    const Cursor block = next();
    if (!block) break;
    AdvertisedList after;
    if (audience_.permits(*block)) {
      const std::vector<Judged>* const candidates = rib_.rules.committed_candidates(*block);
      if (candidates == nullptr) {
        if (walk_.at == block) awaited_.insert(*block);
        if (urgent) urgent_when_committed_.insert(*block);
        continue;
      }
      after = policy.routes_for(*block, *candidates);
    }
    awaited_.erase(*block);
    const AdvertisedList before = table_.get(*block);
    if (audience_.dialect.add_path[audience_.family]) assign_path_ids(rib_.paths, before, after);
    if (same_routes(before, after)) continue;
    if (!in_step.empty()) run.add(*block, before, after);
    for (GroupMember* member : lagging) note_lag(*member, *block, before, after, urgent);
    table_.set(*block, after);
  }
  run.encode();
  for (GroupMember* member : in_step) deliver(run, *member);
}

void UpdateGroup::note_lag(GroupMember& member, const net::Ipv4Prefix& block,
                           const AdvertisedList& before, const AdvertisedList& after,
                           bool urgent) const {
  if (member.first_walk && member.walk.at < block) return;
  if (member.behind.insert(block)) {
    member.told.set(block, before);
  } else if (same_routes(member.told.get(block), after)) {
    member.told.set(block, {});
    member.behind.erase(block);
    member.urgent.erase(block);
    return;
  }
  if (urgent) member.urgent.insert(block);
}

void UpdateGroup::catch_up(GroupMember& member, bool only_urgent) {
  UpdateRun run(rib_.paths, audience_.family, audience_.dialect);
  const bool walking = !only_urgent && member.behind.empty();
  // More than the group takes in a step, so that the member gains on it.
  for (std::size_t left = 2 * blocks_in_a_run; left > 0; --left) {
    const Cursor block = walking       ? member.walk.at = table_.next(member.walk.at)
                         : only_urgent ? member.urgent.next()
                                       : member.behind.next();
    if (!block) break;
    const AdvertisedList now = table_.get(*block);
    if (walking) {
      run.add(*block, member.first_walk ? AdvertisedList() : now, now, true);
      continue;
    }
    run.add(*block, member.told.get(*block), now);
    member.told.set(*block, {});
    member.behind.erase(*block);
    member.urgent.erase(*block);
  }
  if (walking && !member.walk.at) {
    member.walk.active = std::exchange(member.walk_again, false);
    member.first_walk = false;
  }
  run.encode();
  deliver(run, member);
}

bool UpdateGroup::send_urgent() {
  if (original_ != nullptr) {
    copy_some();
    return true;
  }
  if (frozen() || members_.empty()) return false;
  if (!urgent_.empty()) {
    advance(true, [this] { return take_next(urgent_); });
    return true;
  }
  const auto waiting = std::ranges::find_if(
      members_, [](const GroupMember& each) { return !each.urgent.empty() && has_room(each); });
  if (waiting != members_.end()) catch_up(*waiting, true);
  return waiting != members_.end();
}

bool UpdateGroup::send_routine() {
  if (frozen()) return false;
  if (dismantle_some()) return true;
  // Those that lag take turns with those that are in step, for whom null stands.
  std::vector<GroupMember*> ready;
  bool wanted = false;
  for (GroupMember& member : members_) {
    if (!has_room(member)) continue;
    member.lags() ? ready.push_back(&member) : void(wanted = true);
  }
  // Or else they would be sent what a new policy no longer allows.
  wanted |= !ready.empty() && std::ranges::all_of(members_, &GroupMember::lags);
  if (wanted && (walk_.active || !routine_.empty())) ready.push_back(nullptr);
  if (ready.empty()) return send_ends_of_rib();

  if (GroupMember* const member = ready[turn_++ % ready.size()]) {
    catch_up(*member, false);
  } else if (!routine_.empty() && (!walk_.active || turn_ / ready.size() % 2 == 0)) {
    // In a circle, so that a busy block starves no other.
    if (!routine_.next(last_routine_)) last_routine_.reset();
    advance(false, [this] { return last_routine_ = take_next(routine_, last_routine_); });
  } else {
    advance(false, [this] { return walk_.at = next_block(walk_.at); });
    walk_.active = walk_.at.has_value();
  }
  return true;
}

bool UpdateGroup::send_ends_of_rib() {
  if (walk_.active || !routine_.empty() || !urgent_.empty() || !awaited_.empty()) return false;
  for (GroupMember& member : members_) {
    if (member.lags() || !member.end_allowed || std::exchange(member.end_sent, true)) continue;
    net::Bytes message;
    encode_end_of_rib(message, audience_.family, audience_.dialect);
    member.outlet.write(message);
    ++member.counters.updates_sent;
  }
  return false;
}

void UpdateGroup::copy_some() {
  for (std::size_t left = 2 * blocks_in_a_run; left > 0; --left) {
    walk_.at = original_->table_.next(walk_.at);
    if (!walk_.at) {
      --std::exchange(original_, nullptr)->copies_;
      return review();
    }
    table_.set(*walk_.at, original_->table_.get(*walk_.at));
  }
}

bool UpdateGroup::dismantle_some() {
  if (members_.empty() && table_.dismantle()) return true;
  if (abandoned_.empty()) return false;
  if (!abandoned_.back().dismantle()) abandoned_.pop_back();
  return true;
}

AdvertisedList UpdateGroup::sent_to(const GroupMember& member, const net::Ipv4Prefix& block) const {
  if (member.first_walk && member.walk.at < block) return {};
  AdvertisedList routes = (member.behind.contains(block) ? member.told : sent()).get(block);
  const auto is_own = [&](const Advertised& each) {
    return each.source == member.neighbour.number;
  };
  routes.erase(std::remove_if(routes.begin(), routes.end(), is_own), routes.end());
  return routes;
}

Cursor UpdateGroup::next_sent_to(const GroupMember& member, const Cursor& after) const {
  return net::earlier(sent().next(after), member.told.next(after));
}

bool UpdateGroup::busy() const {
  return !members_.empty() && (frozen() || walk_.active || !routine_.empty() || !urgent_.empty() ||
                               std::ranges::any_of(members_, &GroupMember::lags));
}

bool UpdateGroup::finished() const {
  return members_.empty() && !frozen() && table_.empty() && abandoned_.empty();
}

}  // namespace fourmap::control::bgp
