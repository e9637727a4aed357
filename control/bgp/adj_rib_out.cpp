#include "control/bgp/adj_rib_out.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

constexpr int blocks_dismantled_in_a_step = 4096;

}  // namespace

AdvertisedList AdjRibOut::get(const net::Ipv4Prefix& block) const {
  AdvertisedList list;
  routes_.for_each_of(block, [&](const Advertised& each) { list.push_back(each); });
  return list;
}

void AdjRibOut::set(const net::Ipv4Prefix& block, const AdvertisedList& list) {
  for (const Advertised& each : list) paths_->retain(each.path);
  routes_.erase_if(block, [&](const Advertised& each) {
    paths_->release(each.path);
    return true;
  });
  for (const Advertised& each : list) routes_.add(block, each);
}

bool AdjRibOut::dismantle() {
  for (int left = blocks_dismantled_in_a_step; left > 0 && !empty(); --left) set(*next(), {});
  return !empty();
}

void UpdateRun::count(const AdvertisedList& routes, int change) {
  for (const Advertised& each : routes) {
    routes_ += change;
    routes_by_source_[each.source] += change;
  }
}

void UpdateRun::add(const net::Ipv4Prefix& block, const AdvertisedList& before,
                    const AdvertisedList& after, bool resend) {
  count(before, -1);
  count(after, 1);
  for (const Advertised& route : after) {
    if (!resend && std::ranges::count(before, route) != 0) continue;
    announced_.push_back({route.source, route.path, block, route.path_id});
  }
  for (const Advertised& old : before) {
    const Nlri nlri = nlri_of(block, old);
    const auto* const successor = std::ranges::find(
        after, nlri, [&](const Advertised& each) { return nlri_of(block, each); });
    if (successor == after.end()) {
      withdrawn_[{old.source, false}].push_back(nlri);
    } else if (successor->source != old.source && successor->source != 0) {
      // The announcement replaces the old route for all but the peer that it is not sent to.
      withdrawn_[{successor->source, true}].push_back(nlri);
    }
  }
}

void UpdateRun::encode() {
  // Announcements go first, so that a block that moves is never without a rule.
  std::ranges::sort(announced_);
  Routes routes{family_};
  for (auto first = announced_.begin(), last = first; first != announced_.end(); first = last) {
    const Path& path = paths_[first->path];
    routes.nlri.clear();
    routes.next_hop = path.next_hop;
    for (; last != announced_.end() && last->source == first->source && last->path == first->path;
         ++last) {
      routes.nlri.push_back({last->block, path.mapping_prefix, last->path_id});
    }
    if (parts_.empty() || parts_.back().to.peer != first->source) {
      parts_.push_back({{first->source}});
    }
    Part& part = parts_.back();
    part.messages += encode_announcements(part.bytes, routes, path.attributes, dialect_);
  }
  for (auto& [to, nlri] : withdrawn_) {
    Part& part = parts_.emplace_back(Part{to});
    part.messages = encode_withdrawals(part.bytes, {family_, std::move(nlri)}, dialect_);
  }
}

UpdateRun::Share UpdateRun::write_for(PeerNumber member,
                                      const std::function<void(net::ByteView)>& write) const {
  const auto own = routes_by_source_.find(member);
  Share share{.routes = routes_ - (own == routes_by_source_.end() ? 0 : own->second)};
  for (const Part& part : parts_) {
    if ((part.to.peer == member) != part.to.only) continue;
    write(part.bytes);
    share.messages += part.messages;
  }
  return share;
}

}  // namespace fourmap::control::bgp
