#include "control/host/kernel_writer.hpp"

#include <linux/rtnetlink.h>

#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

/// Between slices the event loop serves the rest.
constexpr std::size_t routes_in_a_slice = 2000;
/// Metrics of our own, so that we never replace another's route. Static routes win over both.
constexpr std::uint32_t learnt_metric = 46;
constexpr std::uint32_t virtual_metric = 4646;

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

template <class Map, class Write>
void write_some(Map& pending, Write write) {
  auto next = pending.begin();
  for (std::size_t done = 0; done < routes_in_a_slice && next != pending.end(); ++done, ++next) {
    write(next->first, next->second);
  }
  pending.erase(pending.begin(), next);
}

}  // namespace

KernelWriter::KernelWriter(io::Loop& loop, Netlink netlink, const VirtualInterfaceConfig& config,
                           unsigned ifindex)
    : netlink_(std::move(netlink)), config_(config), ifindex_(ifindex), timer_(loop) {
  if (ifindex_ != 0) sweep();
}

KernelWriter::~KernelWriter() {
  // Routes through the virtual interface end with it, and much faster than we could delete them.
  if (swept_) sweep();
}

void KernelWriter::sweep() {
  const bool first = !std::exchange(swept_, true);
  std::set<std::uint32_t> tables{main_table};
  if (first) tables.insert(config_.table);
  std::vector<net::Bytes> stale;
  const auto collect = [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<rtmsg>(message);
    // Without strict checks Linux sends every route, whatever we asked for.
    if (header.rtm_protocol != config_.protocol ||
        !tables.contains(attributes.number<std::uint32_t>(RTA_TABLE))) {
      return;
    }
    const auto* bytes = reinterpret_cast<const std::uint8_t*>(&message);
    stale.emplace_back(bytes, bytes + message.nlmsg_len);
  };
  for (const std::uint32_t table : tables) {
    for (const std::uint8_t family : {AF_INET, AF_INET6}) {
      const rtmsg header{.rtm_family = family, .rtm_protocol = config_.protocol};
      netlink_.dump(Request(RTM_GETROUTE, NLM_F_DUMP, header).put(RTA_TABLE, table), collect);
    }
  }
  for (net::Bytes& bytes : stale) {
    auto& message = *reinterpret_cast<nlmsghdr*>(bytes.data());
    message.nlmsg_type = RTM_DELROUTE;
    message.nlmsg_flags = NLM_F_REQUEST;
    netlink_.send(message);
  }
  netlink_.flush();
  if (first && !stale.empty()) log::info("cleared {} routes of an earlier run", stale.size());
}

void KernelWriter::write_all(const RuleDatabase& rules) {
  if (config_.address) {
    const ifaddrmsg header{.ifa_family = AF_INET6, .ifa_prefixlen = 128, .ifa_index = ifindex_};
    // With no route of Linux's own making, the address is offered only when we are ready.
    netlink_.send(Request(RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, header)
                      .put(IFA_LOCAL, net::IpAddress(*config_.address))
                      .put(IFA_FLAGS, IFA_F_NODAD | IFA_F_NOPREFIXROUTE)
                      .message());
  }
  local_prefixes_.clear();
  offered_.clear();
  for (auto block = rules.next_block(std::nullopt); block; block = rules.next_block(block)) {
    follow(*block, {}, rules.installed(*block));
  }
  write_slice();
}

void KernelWriter::follow(const net::Ipv4Prefix& block, const Installed& before,
                          const Installed& after) {
  if (ifindex_ == 0) return;
  if (config_.remote_routes && is_remote(before) != is_remote(after)) {
    pending_remote_[block] = is_remote(after);
    write_soon();
  }
  if (after.local) {
    for (const auto& rule : after.rules) ++local_prefixes_[rule.prefix.prefix()];
  }
  if (before.local) {
    for (const auto& rule : before.rules) {
      if (--local_prefixes_[rule.prefix.prefix()] == 0) local_prefixes_.erase(rule.prefix.prefix());
    }
  }
  if (before.local || after.local) write_soon();
}

void KernelWriter::set_ready(bool ready) {
  ready_ = ready;
  write_offers();
  netlink_.flush();
}

void KernelWriter::set_learnt(const net::Ipv4Prefix& prefix,
                              const std::optional<net::IpAddress>& gateway) {
  if (!swept_) sweep();
  if (gateway) {
    learnt_[prefix] = *gateway;
  } else {
    learnt_.erase(prefix);
  }
  pending_learnt_[prefix] = gateway;
  write_soon();
}

void KernelWriter::rewrite_learnt() {
  pending_learnt_.insert(learnt_.begin(), learnt_.end());
  write_soon();
}

void KernelWriter::resolve(const std::set<NeighbourKey>& neighbours) {
  for (const auto& [address, ifindex] : neighbours) {
    // NTF_USE has Linux act as if it had a packet for the neighbour.
    const ndmsg header{.ndm_family = family_of(address),
                       .ndm_ifindex = static_cast<int>(ifindex),
                       .ndm_flags = NTF_USE};
    netlink_.send(Request(RTM_NEWNEIGH, NLM_F_CREATE, header).put(NDA_DST, address).message());
  }
  netlink_.flush();
}

void KernelWriter::write_soon() {
  if (!timer_.pending()) timer_.start({}, [this] { write_slice(); });
}

void KernelWriter::write_slice() {
  write_offers();
  write_some(pending_learnt_, [this](auto& prefix, auto& via) { write_learnt(prefix, via); });
  write_some(pending_remote_,
             [this](auto& prefix, bool present) { write_virtual(prefix, present); });
  netlink_.flush();
  if (!pending_learnt_.empty() || !pending_remote_.empty()) write_soon();
}

void KernelWriter::write_offers() {
  std::set<net::Ipv6Prefix> wanted;
  if (ready_ && ifindex_ != 0) {
    for (const auto& [prefix, blocks] : local_prefixes_) wanted.insert(prefix);
    if (config_.address) wanted.insert(net::Ipv6Prefix::containing(*config_.address, 128));
  }
  for (const auto& prefix : wanted) {
    if (!offered_.contains(prefix)) write_virtual(prefix, true);
  }
  for (const auto& prefix : offered_) {
    if (!wanted.contains(prefix)) write_virtual(prefix, false);
  }
  offered_ = std::move(wanted);
}

void KernelWriter::write_virtual(const net::IpPrefix& prefix, bool present) {
  const rtmsg header{.rtm_protocol = config_.protocol, .rtm_scope = RT_SCOPE_LINK};
  netlink_.send(route_request(prefix, present, header)
                    .put(RTA_TABLE, config_.table)
                    .put(RTA_OIF, ifindex_)
                    .put(RTA_PRIORITY, virtual_metric)
                    .message());
}

void KernelWriter::write_learnt(const net::Ipv4Prefix& prefix,
                                const std::optional<net::IpAddress>& gateway) {
  Request request = route_request(prefix, gateway.has_value(), {.rtm_protocol = config_.protocol});
  request.put(RTA_TABLE, main_table).put(RTA_PRIORITY, learnt_metric);
  if (gateway && gateway->ipv4() != nullptr) {
    request.put(RTA_GATEWAY, *gateway);
  } else if (gateway) {
    std::array<std::uint8_t, sizeof(sa_family_t) + sizeof(net::Ipv6Address)> via{};
    net::store_raw<sa_family_t>(via.data(), AF_INET6);
    net::store_raw(via.data() + sizeof(sa_family_t), gateway->ipv6()->bytes);
    request.put(RTA_VIA, via);
  }
  netlink_.send(request.message());
}

}  // namespace fourmap::control::host
