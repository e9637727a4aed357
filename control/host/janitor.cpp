#include "control/host/janitor.hpp"

#include <fcntl.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <cstring>
#include <thread>

#include "control/host/kernel_routes.hpp"
#include "control/host/privileges.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using namespace std::chrono_literals;

/// A new daemon must not write routes while the janitor of the last removes them. Anybody in the
/// network namespace can take this lock, so it is not waited for without end.
io::Fd lock_network_namespace() {
  io::Fd lock(open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC));
  const auto deadline = io::Clock::now() + 10s;
  while (flock(lock.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK &&
         io::Clock::now() < deadline) {
    std::this_thread::sleep_for(10ms);
  }
  return lock;
}

[[noreturn]] void serve_as_janitor(int socket, const Config& config) {
  prctl(PR_SET_NAME, "fourmap-janitor");
  // `pidof fourmapd` goes by the first argument, which cannot grow.
  std::strncpy(program_invocation_name, "janitor", std::strlen(program_invocation_name));
  // A terminal and systemd send these to the whole group.
  for (const int number : {SIGTERM, SIGINT, SIGHUP}) std::signal(number, SIG_IGN);
  dup2(socket, STDIN_FILENO);
  closefrom(STDIN_FILENO + 1);
  // So that no socket gets the number of the log.
  for (int number = STDOUT_FILENO; number <= STDERR_FILENO; ++number) open("/dev/null", O_WRONLY);
  auto netlink = Netlink::open();
  if (!netlink || !drop_privileges({.user = config.user})) _exit(EXIT_FAILURE);

  fcntl(STDIN_FILENO, F_SETFL, 0);
  char needed = 0;
  while (read(STDIN_FILENO, &needed, 1) > 0) {
  }
  if (needed != 0) remove_own_routes(*netlink, config.virtual_interface.protocol, {main_table});
  _exit(EXIT_SUCCESS);
}

}  // namespace

std::size_t remove_own_routes(Netlink& netlink, std::uint8_t protocol,
                              const std::set<std::uint32_t>& tables) {
  const io::Fd lock = lock_network_namespace();
  std::size_t count = 0;
  Messages deletions;
  netlink.dump(Request(RTM_GETNEXTHOP, NLM_F_DUMP, nhmsg{}), [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<nhmsg>(message);
    if (header.nh_protocol != protocol) return;
    deletions.add(
        Request(RTM_DELNEXTHOP, 0, nhmsg{}).put(NHA_ID, attributes.number<std::uint32_t>(NHA_ID)));
    ++count;
  });
  netlink.send(std::exchange(deletions, {}));

  const auto collect = [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<rtmsg>(message);
    // Without strict checks Linux sends every route, whatever we asked for.
    if (header.rtm_protocol != protocol ||
        !tables.contains(attributes.number<std::uint32_t>(RTA_TABLE))) {
      return;
    }
    nlmsghdr& deletion = deletions.add(message);
    deletion.nlmsg_type = RTM_DELROUTE;
    deletion.nlmsg_flags = NLM_F_REQUEST;
    ++count;
  };
  for (const std::uint32_t table : tables) {
    for (const std::uint8_t family : {AF_INET, AF_INET6}) {
      const rtmsg header{.rtm_family = family, .rtm_protocol = protocol};
      netlink.dump(Request(RTM_GETROUTE, NLM_F_DUMP, header).put(RTA_TABLE, table), collect);
    }
  }
  netlink.send(deletions);
  return count;
}

Result<Janitor> Janitor::start(const Config& config) {
  auto [ours, theirs] = TRY(io::socket_pair());
  // Twice, so that it is not our child, which somebody would have to wait for.
  const pid_t child = fork();
  if (child < 0) return fail("cannot start the janitor of our routes: {}", io::error_text());
  if (child == 0) {
    if (fork() == 0) serve_as_janitor(theirs.get(), config);
    _exit(EXIT_SUCCESS);
  }
  waitpid(child, nullptr, 0);
  Janitor janitor;
  janitor.socket_ = std::move(ours);
  return janitor;
}

void Janitor::set_needed(bool needed) const {
  const char word = needed ? 1 : 0;
  if (socket_) ::send(socket_.get(), &word, 1, MSG_NOSIGNAL);
}

}  // namespace fourmap::control::host
