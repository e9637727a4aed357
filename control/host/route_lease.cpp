#include "control/host/route_lease.hpp"

#include <fstream>

#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

constexpr std::chrono::milliseconds renewal_period{100};

}  // namespace

RouteLease::RouteLease(Netlink netlink, const Janitor& janitor)
    : netlink_(std::move(netlink)), janitor_(janitor) {
  unsigned seconds = 0;
  std::ifstream("/proc/sys/net/ipv6/route/gc_interval") >> seconds;
  if (seconds <= 1) return;
  log::warning("Linux removes expired routes only every {} s; set net.ipv6.route.gc_interval to 1",
               seconds);
}

void RouteLease::update(const Messages& changes, Messages renewals) {
  // Not before there is work, by when the daemon has given up its privileges.
  if (!thread_.joinable()) thread_ = std::jthread(std::bind_front(&RouteLease::run, this));
  const std::lock_guard lock(mutex_);
  changes.for_each([this](const nlmsghdr& message) { changes_.add(message); });
  renewals_ = std::move(renewals);
  changed_.notify_one();
}

void RouteLease::run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "route-lease");
  while (!stop.stop_requested() && !janitor_.dismissed()) {
    std::unique_lock lock(mutex_);
    const Messages changes = std::exchange(changes_, {});
    const Messages renewals = renewals_;
    lock.unlock();
    netlink_.send(changes);
    if (!janitor_.hung()) netlink_.send(renewals);
    lock.lock();
    changed_.wait_for(lock, stop, renewal_period, [this] { return !changes_.empty(); });
  }
}

}  // namespace fourmap::control::host
