#include "control/host/janitor.hpp"

#include <fcntl.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "control/host/kernel_routes.hpp"
#include "control/host/privileges.hpp"
#include "control/host/stall_meter.hpp"
#include "io/cores.hpp"
#include "io/log.hpp"
#include "io/service_manager.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {

struct Janitor::Shared {
  using Time = std::atomic<std::chrono::milliseconds>;
  static_assert(Time::is_always_lock_free, "a lock would be each process's own");

  // The daemon writes these.
  std::atomic<bool> in_charge;
  std::atomic<bool> dismissed;
  std::atomic<bool> needed;
  std::atomic<unsigned> virtual_interface;
  Time hang_time;
  std::atomic<std::uint64_t> beats;
  std::atomic<unsigned> stalled_worker;
  Time worker_stall;

  // The janitor sets these.
  std::atomic<bool> aside;
  std::atomic<bool> downed_interface;
  std::atomic<std::uint64_t> hangs;

  [[nodiscard]] bool may_act() const { return in_charge && !dismissed; }
  [[nodiscard]] bool is_hang(std::chrono::milliseconds stall) const {
    const auto limit = hang_time.load();
    return may_act() && limit.count() > 0 && stall >= limit;
  }
};

namespace {

using namespace std::chrono_literals;

/// A restart loses more than a short hang does, so it waits for so many hang times.
constexpr int hang_times_until_restart = 4;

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

bool has_events(int fd, short events, std::chrono::milliseconds timeout) {
  pollfd waiting{.fd = fd, .events = events};
  return poll(&waiting, 1, static_cast<int>(timeout.count())) > 0;
}

/// Returns how many routes it found.
std::size_t add_deletions(Messages& out, Netlink& netlink, std::uint8_t protocol,
                          std::uint8_t family, std::uint32_t table) {
  std::size_t count = 0;
  Request question(RTM_GETROUTE, NLM_F_DUMP, rtmsg{.rtm_family = family, .rtm_protocol = protocol});
  netlink.dump(question.put(RTA_TABLE, table), [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<rtmsg>(message);
    // Without strict checks Linux sends every route, whatever we asked for.
    if (header.rtm_protocol != protocol || attributes.number<std::uint32_t>(RTA_TABLE) != table) {
      return;
    }
    nlmsghdr& deletion = out.add(message);
    deletion.nlmsg_type = RTM_DELROUTE;
    deletion.nlmsg_flags = NLM_F_REQUEST;
    ++count;
  });
  return count;
}

/// The janitor's half of noticing a hang.
class HangHandler {
 public:
  HangHandler(Janitor::Shared& shared, Netlink& netlink, const VirtualInterfaceConfig& config,
              pid_t loop)
      : shared_(shared), netlink_(netlink), config_(config), loop_(loop) {}

  void check() {
    const auto loop_stall = meter_.observe(io::Clock::now(), shared_.beats,
                                           [this] { return ThreadActivity::of(loop_); });
    const auto stall = std::max(loop_stall, shared_.worker_stall.load());
    if (!shared_.is_hang(stall)) {
      shared_.aside = asked_for_restart_ = false;
      return;
    }
    const bool is_new = !shared_.aside.exchange(true);
    if (is_new) ++shared_.hangs;
    // Each time, since the daemon may have been about to set it up after an earlier hang.
    take_interface_down();
    // A log that nobody reads may be the very cause.
    const bool can_log = has_events(STDERR_FILENO, POLLOUT, 0ms);
    if (is_new && can_log) {
      log::error("{} makes no progress: the PE steps aside",
                 stall == loop_stall ? "the control loop"
                                     : fmt::format("worker {}", shared_.stalled_worker.load()));
    }
    if (shared_.is_hang(stall / hang_times_until_restart) &&
        !std::exchange(asked_for_restart_, true)) {
      io::notify_service_manager("WATCHDOG=trigger");
    }
  }

 private:
  void take_interface_down() {
    const unsigned ifindex = shared_.virtual_interface;
    if (ifindex == 0) return;
    bool up = false;
    const Request question(RTM_GETLINK, NLM_F_ACK,
                           ifinfomsg{.ifi_index = static_cast<int>(ifindex)});
    netlink_.dump(question, [&](const nlmsghdr& message) {
      up = (split<ifinfomsg>(message).first.ifi_flags & IFF_UP) != 0;
    });
    if (!up) return;  // If the operator has set it down, it stays so after the hang.
    // The mapping prefixes first: Linux would come to them after a million remote blocks.
    Messages out;
    add_deletions(out, netlink_, config_.protocol, AF_INET6, config_.table);
    out.add(link_request(ifindex, false));
    if (!shared_.may_act()) return;
    shared_.downed_interface = true;
    netlink_.send(out);
  }

  Janitor::Shared& shared_;
  Netlink& netlink_;
  const VirtualInterfaceConfig& config_;
  pid_t loop_;
  StallMeter meter_{StallMeter::Turns::sometimes_long};
  bool asked_for_restart_ = false;
};

[[noreturn]] void serve_as_janitor(int socket, Janitor::Shared& shared, const Config& config,
                                   pid_t loop) {
  prctl(PR_SET_NAME, "fourmap-janitor");
  // `pidof fourmapd` goes by the first argument, which cannot grow.
  std::strncpy(program_invocation_name, "janitor", std::strlen(program_invocation_name));
  // What stops or kills the daemon's process group, as a terminal does, must leave us to act.
  setsid();
  // systemd sends these to the whole cgroup. SIGABRT is its watchdog's.
  for (const int number : {SIGTERM, SIGINT, SIGHUP, SIGABRT}) std::signal(number, SIG_IGN);
  dup2(socket, STDIN_FILENO);
  closefrom(STDERR_FILENO + 1);
  dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
  std::vector<unsigned> cores = io::usable_cores();
  for (const unsigned core : config.dataplane.cores) std::erase(cores, core);
  if (!cores.empty()) io::confine_to(cores);
  auto netlink = Netlink::open();
  if (!netlink || !drop_privileges({.user = config.user})) _exit(EXIT_FAILURE);

  HangHandler hangs(shared, *netlink, config.virtual_interface, loop);
  // Nothing is written to the socket, so it is readable only at its end.
  while (!has_events(STDIN_FILENO, POLLIN, StallMeter::period)) hangs.check();
  if (shared.may_act() && shared.needed) {
    remove_own_routes(*netlink, config.virtual_interface.protocol, {main_table});
  }
  _exit(EXIT_SUCCESS);
}

}  // namespace

Request link_request(unsigned ifindex, bool up) {
  return {RTM_NEWLINK, 0,
          ifinfomsg{.ifi_index = static_cast<int>(ifindex),
                    .ifi_flags = up ? unsigned{IFF_UP} : 0,
                    .ifi_change = IFF_UP}};
}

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

  for (const std::uint32_t table : tables) {
    for (const std::uint8_t family : {AF_INET, AF_INET6}) {
      count += add_deletions(deletions, netlink, protocol, family, table);
    }
  }
  netlink.send(deletions);
  return count;
}

Janitor::Janitor() : shared_(std::make_shared<Shared>()) {}

Result<Janitor> Janitor::start(const Config& config) {
  const auto refused = [] {
    return fail("cannot start the janitor of our routes: {}", io::error_text());
  };
  void* page =
      mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) return refused();
  Janitor janitor;
  janitor.shared_.reset(new (page) Shared(), [](Shared* at) { munmap(at, sizeof(Shared)); });
  auto [ours, theirs] = TRY(io::socket_pair());
  const pid_t loop = gettid();
  // Twice, so that it is not our child, which somebody would have to wait for.
  const pid_t child = fork();
  if (child < 0) return refused();
  if (child == 0) {
    if (fork() == 0) serve_as_janitor(theirs.get(), *janitor.shared_, config, loop);
    _exit(EXIT_SUCCESS);
  }
  waitpid(child, nullptr, 0);
  janitor.socket_ = std::move(ours);
  return janitor;
}

void Janitor::put_in_charge(unsigned virtual_interface) const {
  shared_->virtual_interface = virtual_interface;
  shared_->in_charge = true;
}

void Janitor::dismiss() const {
  shared_->dismissed = true;
  if (socket_ && shutdown(socket_.get(), SHUT_WR) == 0) has_events(socket_.get(), POLLIN, 1s);
}

bool Janitor::dismissed() const { return shared_->dismissed; }
void Janitor::set_needed(bool needed) const { shared_->needed = needed; }

void Janitor::set_hang_time(std::chrono::milliseconds time) const {
  ++shared_->beats;
  shared_->hang_time = time;
}

void Janitor::beat(const WorkerStall& longest) const {
  shared_->stalled_worker = longest.worker;
  shared_->worker_stall = longest.time;
  ++shared_->beats;
}

bool Janitor::hung() const {
  return (shared_->aside && !shared_->dismissed) || shared_->is_hang(shared_->worker_stall);
}

std::uint64_t Janitor::hangs() const { return shared_->hangs; }
bool Janitor::take_downed_interface() const { return shared_->downed_interface.exchange(false); }
void Janitor::note_end() const { shared_->aside = false; }

}  // namespace fourmap::control::host
