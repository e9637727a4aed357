#include "control/host/mirror.hpp"

#include <linux/filter.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "control/host/unfollowed_routing.hpp"
#include "io/fd.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using namespace std::chrono_literals;

constexpr std::array<int, 4> link_groups{RTNLGRP_LINK, RTNLGRP_NEIGH, RTNLGRP_IPV4_IFADDR,
                                         RTNLGRP_IPV6_IFADDR};
constexpr std::array<int, 5> route_groups{RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP,
                                          RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_RULE};
constexpr int receive_buffer = 8 << 20;
constexpr std::size_t events_at_once = 2048;
/// Linux tells of a link that goes down before it drops the link's routes.
constexpr auto settling_time = 50ms;
constexpr auto retry_time = 1s;
constexpr auto refresh_period = 5s;
/// Linux walks all of its routes for each link that a dump names.
constexpr std::size_t most_links_in_a_dump = 8;

/// Our own routes may be millions, and their echo would overflow the socket.
void ignore_echo(int socket, std::uint8_t protocol) {
  constexpr std::uint32_t type_at = offsetof(nlmsghdr, nlmsg_type);
  constexpr std::uint32_t protocol_at = sizeof(nlmsghdr) + offsetof(rtmsg, rtm_protocol);
  std::array<sock_filter, 7> code{{
      BPF_STMT(BPF_LD | BPF_H | BPF_ABS, type_at),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, net::big_endian<std::uint16_t>(RTM_NEWROUTE), 1, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, net::big_endian<std::uint16_t>(RTM_DELROUTE), 0, 3),
      BPF_STMT(BPF_LD | BPF_B | BPF_ABS, protocol_at),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, protocol, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, 0),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
  }};
  const sock_fprog program{.len = code.size(), .filter = code.data()};
  setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
}

Result<Netlink> subscribe(std::span<const int> groups) {
  auto events = TRY(Netlink::open(groups));
  // The second needs root, and has no limit.
  for (const int option : {SO_RCVBUF, SO_RCVBUFFORCE}) {
    setsockopt(events.fd(), SOL_SOCKET, option, &receive_buffer, sizeof receive_buffer);
  }
  return events;
}

/// With `ifindex` 0, those through any link.
void ask_for_routes(std::deque<Request>& questions, const std::set<std::uint32_t>& tables,
                    unsigned ifindex) {
  const auto ask = [&](std::uint8_t family, std::uint32_t table) {
    questions.emplace_back(RTM_GETROUTE, NLM_F_DUMP, rtmsg{.rtm_family = family})
        .put(RTA_TABLE, table);
    if (ifindex != 0) questions.back().put(RTA_OIF, ifindex);
  };
  ask(AF_INET6, main_table);
  for (const std::uint32_t table : tables) ask(AF_INET, table);
}

}  // namespace

Result<std::unique_ptr<Mirror>> Mirror::open(io::Loop& loop, io::Scheduler& scheduler,
                                             std::uint8_t own_protocol,
                                             unsigned virtual_interface) {
  auto link_events = TRY(subscribe(link_groups));
  auto route_events = TRY(subscribe(route_groups));
  auto questions = TRY(Netlink::open());
  ignore_echo(route_events.fd(), own_protocol);
  return std::unique_ptr<Mirror>(new Mirror(
      loop, scheduler, {std::move(link_events), std::move(route_events), std::move(questions)},
      KernelRoutes(own_protocol, virtual_interface)));
}

Mirror::Mirror(io::Loop& loop, io::Scheduler& scheduler, Sockets sockets, KernelRoutes routes)
    : sockets_(std::move(sockets)),
      routes_(std::move(routes)),
      link_watch_(loop, sockets_.link_events.fd()),
      route_watch_(loop, sockets_.route_events.fd()),
      dump_timer_(loop),
      refresh_timer_(loop),
      sweeper_(scheduler, io::Priority::lost_reachability, [this] { return sweep(); }),
      thread_(loop, "netlink-dump") {}

void Mirror::start(Handlers handlers) {
  handlers_ = std::move(handlers);
  refresh_timer_.repeat(refresh_period, [this] { begin_refresh(); });
  dump_soon({});
}

void Mirror::set_tables(std::span<const std::uint32_t> tables) {
  routes_.set_tables(tables);
  wanted_.all_routes = owes_complete_ = true;
  dump_soon({});
}

/// Notifications wait during a dump of what they tell of, and then bring its result up to date.
void Mirror::listen() {
  const bool dumping_links = dump_ && dump_->scope.all_links;
  link_watch_.while_readable(dumping_links ? io::Callback() : [this] { read_links(); });
  route_watch_.while_readable(dump_ ? io::Callback() : [this] { read_routes(); });
}

void Mirror::read_links() {
  if (sockets_.link_events.read(events_at_once, std::bind_front(&KernelLinks::apply, &links_)) ==
      ENOBUFS) {
    log::info("netlink overflowed; reading all of Linux's links and routes again");
    wanted_.all_links = wanted_.all_routes = true;
  }
  tell_of_links();
}

void Mirror::tell_of_links() {
  const LinkChanges changes = links_.take_changes();
  wanted_.objects |= !changes.lost_carrier.empty();
  wanted_.links.insert(changes.flushed.begin(), changes.flushed.end());
  const auto lost_source = [&](const Target& target) {
    return target.source && changes.deleted_addresses.contains(*target.source);
  };
  if (!changes.deleted_addresses.empty()) {
    for (const TargetId id : routes_.targets_where(lost_source)) {
      for (const Gateway& each : routes_.gateways(routes_.target(id))) {
        if (each.ifindex != 0) wanted_.links.insert(each.ifindex);
      }
    }
  }
  dump_soon(settling_time);
  handlers_.links(changes);
}

void Mirror::apply_route(const nlmsghdr& message) {
  routes_.apply(message);
  handlers_.message(message);
}

bool Mirror::read_routes() {
  const int status =
      sockets_.route_events.read(events_at_once, std::bind_front(&Mirror::apply_route, this));
  if (status == ENOBUFS) {
    log::info("netlink overflowed; reading all of Linux's routes again");
    wanted_.all_routes = true;
    dump_soon(settling_time);
  }
  sweeper_.wake();
  return status == EAGAIN;
}

void Mirror::dump_soon(io::Clock::duration delay) {
  const bool any = wanted_.all_routes || wanted_.objects || !wanted_.links.empty();
  if (!any || dump_ || dump_timer_.pending()) return;
  dump_timer_.start(delay, [this] { begin_dump(); });
}

void Mirror::begin_dump() {
  // What waits is older than the dump, and must not be applied after it.
  if (!read_routes()) return dump_soon({});
  dump_timer_.cancel();
  Dump& dump = dump_.emplace(Dump{std::exchange(wanted_, {}), routes_.tables()});
  if (dump.scope.all_links) {
    while (sockets_.link_events.read(SIZE_MAX, [](const nlmsghdr& /*old*/) {}) == ENOBUFS) {
    }
    dump.questions = {{RTM_GETLINK, NLM_F_DUMP, ifinfomsg{}},
                      {RTM_GETLINK, NLM_F_DUMP, ifinfomsg{.ifi_family = AF_INET6}},
                      {RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{}},
                      {RTM_GETNEIGH, NLM_F_DUMP, ndmsg{}}};
  }
  dump.questions.emplace_back(RTM_GETNEXTHOP, NLM_F_DUMP, nhmsg{});
  dump.scope.all_routes |= dump.scope.links.size() > most_links_in_a_dump;
  for (const unsigned ifindex : dump.scope.all_routes ? std::set{0U} : dump.scope.links) {
    ask_for_routes(dump.questions, routes_.tables(), ifindex);
  }
  if (dump.scope.all_routes) {
    std::ranges::copy(UnfollowedRouting::questions(), std::back_inserter(dump.questions));
  }
  routes_.begin_dump(dump.scope);
  listen();
  continue_dump();
}

/// Linux does not announce a link's new IPv6 MTU, nor an advertised route's new MTU or its expiry.
/// Older kernels keep a router's new preference to themselves too.
void Mirror::begin_refresh() {
  if (dump_ || !read_routes() || dump_timer_.pending()) return;
  Dump& dump = dump_.emplace(Dump{});
  dump.unannounced = true;
  dump.questions.emplace_back(RTM_GETLINK, NLM_F_DUMP, ifinfomsg{.ifi_family = AF_INET6});
  if (routes_.hears_advertisements()) {
    dump.questions
        .emplace_back(RTM_GETROUTE, NLM_F_DUMP,
                      rtmsg{.rtm_family = AF_INET6, .rtm_protocol = RTPROT_RA})
        .put(RTA_TABLE, main_table);
  }
  listen();
  continue_dump();
}

void Mirror::continue_dump() {
  if (dump_->questions.empty()) return end_dump();
  const auto piece = std::make_shared<Netlink::Piece>();
  const bool asked = std::exchange(dump_->asked, true);
  thread_.run(
      [this, piece, asked, question = dump_->questions.front()] {
        *piece = sockets_.questions.dump_some(asked ? nullptr : &question);
      },
      [this, piece] {
        piece->messages.for_each([this](const nlmsghdr& message) {
          (dump_->unannounced ? links_ : dump_->links).apply(message);
          apply_route(message);
        });
        const bool of_links =
            piece->last && dump_->questions.front().message().nlmsg_type == RTM_GETNEIGH;
        // A table exists only once it has had a route, and a link may be gone.
        if (piece->error != 0 && piece->error != ENOENT && piece->error != ENODEV) {
          dump_->error = piece->error;
        }
        if (piece->last) dump_->questions.pop_front();
        dump_->asked = !piece->last;
        if (of_links && (dump_->error == 0 || dump_->error == EINTR)) {
          links_.replace(std::move(dump_->links));
          handlers_.links(links_.take_changes());
        }
        sweeper_.wake();
        continue_dump();
      });
}

void Mirror::end_dump() {
  const Dump dump = *std::exchange(dump_, std::nullopt);
  listen();
  if (dump.unannounced) return tell_of_links();
  if (dump.error == 0) {
    routes_.end_dump();
  } else {
    // EINTR says only that Linux changed meanwhile, so that some may be missing.
    if (dump.error != EINTR) {
      log::warning("cannot read Linux's routes and neighbours: {}; keeping those that we have",
                   io::error_text(dump.error));
    }
    wanted_.all_routes = true;
    wanted_.all_links |= dump.scope.all_links;
  }
  const bool owed = dump.scope.all_routes && dump.tables == routes_.tables();
  if (owed && std::exchange(owes_complete_, false)) handlers_.complete();
  dump_soon(dump.error != 0 ? retry_time : settling_time);
  sweeper_.wake();
}

bool Mirror::sweep() {
  const bool more = routes_.sweep();
  handlers_.routes(routes_.take_changes());
  return more;
}

}  // namespace fourmap::control::host
