#include "control/host/mirror.hpp"

#include <linux/filter.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "io/fd.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using namespace std::chrono_literals;

constexpr std::array<int, 7> followed_groups{
    RTNLGRP_LINK,       RTNLGRP_NEIGH,      RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR,
    RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP};
constexpr int receive_buffer = 8 << 20;
constexpr std::size_t events_at_once = 8192;
/// Linux tells of a link that goes down before it drops the link's routes.
constexpr auto settling_time = 50ms;
constexpr auto retry_time = 1s;

/// Our own routes through the virtual interface may be a million, and their echo would overflow the
/// socket. They are the only ones with both our protocol and link scope.
void ignore_echo(int socket, std::uint8_t protocol) {
  constexpr std::uint32_t type_at = offsetof(nlmsghdr, nlmsg_type);
  constexpr std::uint32_t protocol_at = sizeof(nlmsghdr) + offsetof(rtmsg, rtm_protocol);
  static_assert(offsetof(rtmsg, rtm_scope) == offsetof(rtmsg, rtm_protocol) + 1);
  const std::uint32_t protocol_and_scope = protocol << 8 | RT_SCOPE_LINK;
  std::array<sock_filter, 7> code{{
      BPF_STMT(BPF_LD | BPF_H | BPF_ABS, type_at),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, net::big_endian<std::uint16_t>(RTM_NEWROUTE), 1, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, net::big_endian<std::uint16_t>(RTM_DELROUTE), 0, 3),
      BPF_STMT(BPF_LD | BPF_H | BPF_ABS, protocol_at),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, protocol_and_scope, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, 0),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
  }};
  const sock_fprog program{.len = code.size(), .filter = code.data()};
  setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
}

std::vector<Request> questions_for(const KernelState::Filter& filter) {
  std::vector<Request> all{{RTM_GETLINK, NLM_F_DUMP, ifinfomsg{}},
                           {RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{}},
                           {RTM_GETNEXTHOP, NLM_F_DUMP, nhmsg{}},
                           {RTM_GETNEIGH, NLM_F_DUMP, ndmsg{}}};
  const auto ask_routes = [&](std::uint8_t family, std::uint32_t table) {
    all.emplace_back(RTM_GETROUTE, NLM_F_DUMP, rtmsg{.rtm_family = family}).put(RTA_TABLE, table);
  };
  ask_routes(AF_INET6, main_table);
  for (const std::uint32_t table : filter.tables) ask_routes(AF_INET, table);
  return all;
}

}  // namespace

Result<std::unique_ptr<Mirror>> Mirror::start(io::Loop& loop, KernelState::Filter filter,
                                              Listener listener) {
  auto events = TRY(Netlink::open(followed_groups));
  auto questions = TRY(Netlink::open());
  for (const int option :
       {SO_RCVBUF, SO_RCVBUFFORCE}) {  // The second needs root, and has no limit.
    setsockopt(events.fd(), SOL_SOCKET, option, &receive_buffer, sizeof receive_buffer);
  }
  ignore_echo(events.fd(), filter.own_protocol);

  std::unique_ptr<Mirror> mirror(
      new Mirror(loop, std::move(filter), std::move(events), std::move(questions)));
  TRY(mirror->dump());
  mirror->listener_ = std::move(listener);
  return mirror;
}

Mirror::Mirror(io::Loop& loop, KernelState::Filter filter, Netlink events, Netlink questions)
    : filter_(std::move(filter)),
      events_(std::move(events)),
      questions_(std::move(questions)),
      state_(filter_),
      watch_(loop, events_.fd()),
      dump_timer_(loop) {
  watch_.while_readable([this] { read_events(); });
}

void Mirror::set_tables(std::span<const std::uint32_t> tables) {
  filter_.tables = {tables.begin(), tables.end()};
  filter_.tables.insert(main_table);
  resync();
}

void Mirror::read_events() {
  const int status =
      events_.read(events_at_once, [this](const nlmsghdr& message) { state_.apply(message); });
  if (status == ENOBUFS) log::info("netlink overflowed; reading all of Linux's routes again");
  const KernelChanges changes = state_.take_changes();
  if (status == ENOBUFS || changes.needs_dump) dump_soon(settling_time);
  listener_(changes);
}

void Mirror::dump_soon(io::Clock::duration delay) {
  if (!dump_timer_.pending()) dump_timer_.start(delay, [this] { resync(); });
}

void Mirror::resync() {
  dump_timer_.cancel();
  if (auto dumped = dump(); !dumped) {
    log::warning("{}; keeping the routes that we have", dumped.error());
    dump_soon(retry_time);
    return;
  }
  listener_({.everything = true, .links = true, .addresses = true});
}

Result<> Mirror::dump() {
  // What waits is older than the dump, and may have gaps.
  while (events_.read(SIZE_MAX, [](const nlmsghdr& /*old*/) {}) == ENOBUFS) {
  }
  KernelState fresh(filter_);
  for (const Request& question : questions_for(filter_)) {
    const int error = questions_.dump(question, [&](const nlmsghdr& one) { fresh.apply(one); });
    if (error == EINTR) {
      dump_soon(retry_time);
    } else if (error != 0 && error != ENOENT) {  // A table exists only once it has had a route.
      return fail("cannot read Linux's routes and neighbours: {}", io::error_text(error));
    }
  }
  fresh.take_changes();
  state_ = std::move(fresh);
  return {};
}

}  // namespace fourmap::control::host
