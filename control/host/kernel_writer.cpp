#include "control/host/kernel_writer.hpp"

#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

constexpr int routes_in_a_batch = 1024;
/// While so many marks come in each such time, the cores are left to the workers' tables. Linux
/// still gets a batch after so many of those waits.
constexpr std::size_t flood = 2000;
constexpr std::chrono::milliseconds flood_time{50};
constexpr unsigned most_waits = 40;
/// Where cores are few, the loop and the table writer go first.
constexpr int niceness = 10;

/// A metric of our own, so that we never replace another's route.
constexpr std::uint32_t virtual_metric = 4646;
/// From so many routes on, a gateway gets a nexthop object. Deleting that removes them all at once,
/// but makes Linux walk its whole table.
constexpr std::size_t routes_worth_an_object = 4096;
/// Far above the numbers that Linux and FRR give out.
constexpr std::uint32_t first_object = 0xf0000000;
constexpr unsigned object_bits = 20;

Request route_request(const net::IpPrefix& prefix, bool present, rtmsg header) {
  const bool ipv4 = prefix.ipv4() != nullptr;
  const net::IpAddress address =
      ipv4 ? net::IpAddress(prefix.ipv4()->address()) : prefix.ipv6()->address();
  header.rtm_family = family_of(address);
  header.rtm_dst_len = ipv4 ? prefix.ipv4()->length() : prefix.ipv6()->length();
  header.rtm_type = RTN_UNICAST;
  Request request(present ? RTM_NEWROUTE : RTM_DELROUTE, present ? NLM_F_CREATE | NLM_F_REPLACE : 0,
                  header);
  return request.put(RTA_DST, address);
}

bool is_remote(const Installed& installed) { return !installed.local && !installed.rules.empty(); }

}  // namespace

KernelWriter::KernelWriter(const Parts& parts, Netlink netlink,
                           const VirtualInterfaceConfig& config, unsigned ifindex)
    : parts_(parts),
      netlink_(std::move(netlink)),
      config_(config),
      ifindex_(ifindex),
      flood_timer_(parts.loop),
      job_(parts.scheduler, io::Priority::background, [this] { return step(); }),
      thread_(parts.loop, "kernel-writer", niceness) {
  if (ifindex_ != 0) observer_ = parts.rules.observe(std::bind_front(&KernelWriter::follow, this));
}

KernelWriter::~KernelWriter() {
  if (!wrote_learnt_ && !reading_inherited_) return;
  thread_.run([this] {
    remove_own_routes(netlink_, config_.protocol, {main_table});
    parts_.janitor.set_needed(false);
  });
}

void KernelWriter::clear_earlier_run() {
  if (std::exchange(cleared_, true)) return;
  parts_.janitor.put_in_charge(ifindex_);
  thread_.run([this] {
    const std::size_t count =
        remove_own_routes(netlink_, config_.protocol, {main_table, config_.table});
    if (count > 0) log::info("cleared {} routes of an earlier run", count);
  });
}

void KernelWriter::release(bool inherit) {
  held_ = false;
  cleared_ = reading_inherited_ = inherit;
  if (inherit) parts_.janitor.put_in_charge(ifindex_);
  set_virtual_interface(up_);
  offer_to_igp(offer_);
  job_.wake();
  if (!inherit) return;
  // Until we know better, there are routes for the janitor to remove.
  parts_.janitor.set_needed(true);
  const auto routes = std::make_shared<InheritedRoutes>();
  thread_.run([this, routes] { *routes = InheritedRoutes::read(netlink_, config_, ifindex_); },
              [this, routes] { this->inherit(std::move(*routes)); });
}

void KernelWriter::inherit(InheritedRoutes routes) {
  reading_inherited_ = false;
  wrote_learnt_ = !routes.learnt.empty();
  parts_.janitor.set_needed(wrote_learnt_);
  objects_ = std::move(routes.objects);
  for (const auto& [gateway, id] : objects_) {
    objects_made_ = std::max(objects_made_, id % (1U << object_bits));
  }
  offered_.insert(routes.offered.begin(), routes.offered.end());
  offer_to_igp(offer_);
  inherited_ = std::move(routes);
  job_.wake();
}

bool KernelWriter::mark_inherited() {
  const auto mark_some = [](std::vector<net::Ipv4Prefix>& routes, net::Ipv4Set& marks) {
    for (int left = routes_in_a_batch; left > 0 && !routes.empty(); --left) {
      marks.insert(routes.back());
      routes.pop_back();
    }
    if (routes.empty()) routes.shrink_to_fit();
  };
  mark_some(inherited_.learnt, marked_learnt_);
  mark_some(inherited_.remote, marked_remote_);
  return !inherited_.learnt.empty() || !inherited_.remote.empty();
}

void KernelWriter::send(Messages messages, io::Callback done) {
  thread_.run([this, messages = std::move(messages)] { netlink_.send(messages); }, std::move(done));
}

void KernelWriter::set_virtual_interface(bool up) {
  up_ = up;
  if (held_) return;
  offered_.clear();
  walking_ = up && config_.remote_routes;
  walked_to_.reset();
  if (!up) return offer_to_igp(offer_);  // Nothing is renewed.
  clear_earlier_run();
  Messages out;
  if (config_.address) {
    const ifaddrmsg header{.ifa_family = AF_INET6, .ifa_prefixlen = 128, .ifa_index = ifindex_};
    // With no route of Linux's own making, the address is offered only when we are ready.
    out.add(Request(RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, header)
                .put(IFA_LOCAL, net::IpAddress(*config_.address))
                .put(IFA_FLAGS, IFA_F_NODAD | IFA_F_NOPREFIXROUTE));
  }
  add_offers(out);
  send(std::move(out));
  job_.wake();
}

void KernelWriter::raise_virtual_interface() {
  Messages out;
  out.add(link_request(ifindex_, true));
  send(std::move(out));
  // If the news of its going down was lost, there may be none of its coming up.
  if (up_) set_virtual_interface(true);
}

void KernelWriter::offer_to_igp(IgpOffer offer) {
  offer_ = offer;
  if (held_) return;
  if (offer != IgpOffer::nothing) parts_.janitor.put_in_charge(ifindex_);
  Messages out;
  add_offers(out);
  if (!out.empty()) send(std::move(out));
}

void KernelWriter::follow(const BlockChange& change) {
  const auto& [block, urgency, before, after, candidates] = change;
  if (up_ && config_.remote_routes && is_remote(before) != is_remote(after)) {
    mark(marked_remote_, block);
  }
  bool offers_change = false;
  for (const auto& rule : after.own_rules()) {
    offers_change |= ++local_prefixes_[rule.prefix.prefix()] == 1;
  }
  for (const auto& rule : before.own_rules()) {
    if (--local_prefixes_[rule.prefix.prefix()] > 0) continue;
    local_prefixes_.erase(rule.prefix.prefix());
    offers_change = true;
  }
  if (offers_change) parts_.committer.after_commit([this] { offer_to_igp(offer_); });
}

void KernelWriter::mark_learnt(const net::Ipv4Prefix& prefix) { mark(marked_learnt_, prefix); }

void KernelWriter::mark(net::Ipv4Set& marks, const net::Ipv4Prefix& prefix) {
  marks.insert(prefix);
  ++recent_marks_;
  if (!sending_ && !flood_timer_.pending()) job_.wake();
}

void KernelWriter::resolve(const std::set<NeighbourKey>& neighbours) {
  Messages out;
  for (const auto& [address, ifindex] : neighbours) {
    // NTF_USE has Linux act as if it had a packet for the neighbour.
    const ndmsg header{.ndm_family = family_of(address),
                       .ndm_ifindex = static_cast<int>(ifindex),
                       .ndm_flags = NTF_USE};
    out.add(Request(RTM_NEWNEIGH, NLM_F_CREATE, header).put(NDA_DST, address));
  }
  if (!out.empty()) send(std::move(out));
}

void KernelWriter::forget(std::span<const NeighbourKey> neighbours) {
  Messages out;
  for (const auto& [address, ifindex] : neighbours) {
    const ndmsg header{.ndm_family = family_of(address), .ndm_ifindex = static_cast<int>(ifindex)};
    out.add(Request(RTM_DELNEIGH, 0, header).put(NDA_DST, address));
  }
  if (!out.empty()) send(std::move(out));
}

bool KernelWriter::waits_for_flood() {
  if (std::exchange(recent_marks_, 0) < flood || ++waits_ > most_waits) {
    waits_ = 0;
    return false;
  }
  flood_timer_.start(flood_time, [this] { job_.wake(); });
  return true;
}

bool KernelWriter::step() {
  if (held_ || reading_inherited_) return false;
  if (mark_inherited()) return true;
  if (sending_ || flood_timer_.pending() || waits_for_flood()) return false;
  Messages out;
  std::set<std::uint32_t> objects;
  for (int left = routes_in_a_batch; left > 0 && !marked_learnt_.empty(); --left) {
    const net::Ipv4Prefix prefix = *marked_learnt_.next();
    marked_learnt_.erase(prefix);
    add_learnt(out, prefix, objects);
  }
  if (marked_learnt_.empty()) add_unused_objects(out);
  for (int left = routes_in_a_batch; left > 0 && walking_; --left) {
    walked_to_ = parts_.rules.next_block(walked_to_);
    walking_ = walked_to_.has_value();
    if (walking_ && is_remote(parts_.rules.installed(*walked_to_))) {
      marked_remote_.insert(*walked_to_);
    }
  }
  for (int left = routes_in_a_batch; left > 0 && !marked_remote_.empty(); --left) {
    const net::Ipv4Prefix block = *marked_remote_.next();
    marked_remote_.erase(block);
    const bool present = config_.remote_routes && is_remote(parts_.rules.installed(block));
    if (up_) add_virtual(out, block, present);
  }
  if (out.empty()) return walking_ || !marked_remote_.empty();
  sending_ = true;
  send(std::move(out), [this] {
    sending_ = false;
    job_.wake();
  });
  return false;
}

void KernelWriter::add_offers(Messages& out) {
  std::set<net::Ipv6Prefix> wanted;
  if (up_ && offer_ >= IgpOffer::mapping_prefixes) {
    for (const auto& [prefix, blocks] : local_prefixes_) wanted.insert(prefix);
  }
  if (up_ && offer_ >= IgpOffer::virtual_address && config_.address) {
    wanted.insert(net::Ipv6Prefix::containing(*config_.address, 128));
  }
  Messages leased;
  Messages& changes = lease_ ? leased : out;
  for (const auto& prefix : wanted) {
    if (!offered_.contains(prefix)) add_virtual(changes, prefix, true);
  }
  for (const auto& prefix : offered_) {
    if (!wanted.contains(prefix)) add_virtual(changes, prefix, false);
  }
  offered_ = std::move(wanted);
  if (!lease_) return;
  // Adding a route that is there renews it. Unlike replacing it, that is no news to anybody.
  Messages renewals;
  for (const auto& prefix : offered_) {
    add_virtual(renewals, prefix, true).nlmsg_flags = NLM_F_REQUEST | NLM_F_CREATE;
  }
  lease_->update(leased, std::move(renewals));
}

nlmsghdr& KernelWriter::add_virtual(Messages& out, const net::IpPrefix& prefix,
                                    bool present) const {
  const rtmsg header{.rtm_protocol = config_.protocol, .rtm_scope = RT_SCOPE_LINK};
  // Our mapping prefix must beat the IGP's route to another PE that offers it too, or FRR would
  // stop announcing ours.
  const std::uint8_t distance = prefix.ipv4() != nullptr ? config_.distance : 0;
  Request request = route_request(prefix, present, header);
  request.put(RTA_TABLE, config_.table)
      .put(RTA_OIF, ifindex_)
      .put(RTA_PRIORITY, at_distance(distance, virtual_metric));
  if (lease_ && prefix.ipv6() != nullptr) request.put(RTA_EXPIRES, config_.prefix_lifetime_seconds);
  return out.add(request.message());
}

/// `objects` are those that this batch has made sure of.
void KernelWriter::add_learnt(Messages& out, const net::Ipv4Prefix& prefix,
                              std::set<std::uint32_t>& objects) {
  if (!std::exchange(wrote_learnt_, true)) {
    clear_earlier_run();
    parts_.janitor.set_needed(true);
  }
  const auto route = parts_.learnt.find(prefix);
  const bool present = route && route->ifindex != 0;
  Request request = route_request(prefix, present, {.rtm_protocol = config_.protocol});
  request.put(RTA_TABLE, main_table)
      .put(RTA_PRIORITY, at_distance(config_.distance, learnt_metric));
  if (present && route->routes >= routes_worth_an_object) {
    std::uint32_t& id = objects_[{route->gateway, route->ifindex}];
    if (id == 0) {
      id = first_object | config_.protocol << object_bits | ++objects_made_ % (1U << object_bits);
    }
    // Linux drops an object with its link's carrier. Replacing one would touch all of its routes.
    if (objects.insert(id).second) {
      const nhmsg header{.nh_family = family_of(route->gateway), .nh_protocol = config_.protocol};
      out.add(Request(RTM_NEWNEXTHOP, NLM_F_CREATE | NLM_F_EXCL, header)
                  .put(NHA_ID, id)
                  .put(NHA_OIF, route->ifindex)
                  .put(NHA_GATEWAY, route->gateway));
    }
    request.put(RTA_NH_ID, id);
  } else if (present && route->gateway.ipv4() != nullptr) {
    request.put(RTA_GATEWAY, route->gateway).put(RTA_OIF, route->ifindex);
  } else if (present) {
    std::array<std::uint8_t, sizeof(sa_family_t) + sizeof(net::Ipv6Address)> via{};
    net::store_raw<sa_family_t>(via.data(), AF_INET6);
    net::store_raw(via.data() + sizeof(sa_family_t), route->gateway.ipv6()->bytes);
    request.put(RTA_VIA, via).put(RTA_OIF, route->ifindex);
  }
  out.add(request);
}

void KernelWriter::add_unused_objects(Messages& out) {
  std::erase_if(objects_, [&](const auto& object) {
    if (parts_.learnt.uses(object.first)) return false;
    out.add(Request(RTM_DELNEXTHOP, 0, nhmsg{}).put(NHA_ID, object.second));
    return true;
  });
}

}  // namespace fourmap::control::host
