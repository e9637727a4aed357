#include "dataplane/worker/worker_thread.hpp"

#include <poll.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <sched.h>

#include <algorithm>

#include "dataplane/api/summary.hpp"
#include "io/cores.hpp"

namespace fourmap::dataplane {
namespace {

using namespace std::chrono_literals;

constexpr unsigned empty_polls_before_sleep = 128;
constexpr unsigned polls_between_tidying = 1024;
constexpr auto shortest_sleep = 16us;
/// If every queue can wake the worker, only timers need it sooner: reassembly and held packets.
constexpr auto longest_sleep = 50ms;
constexpr std::size_t most_unresolved = 1024;

net::ByteView first_segment(const rte_mbuf* packet) {
  return {rte_pktmbuf_mtod(packet, const std::uint8_t*), packet->data_len};
}

bool comes_true(auto condition, std::chrono::milliseconds timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  for (auto nap = 50us; !condition(); nap = std::min<std::chrono::microseconds>(2 * nap, 10ms)) {
    if (std::chrono::steady_clock::now() >= deadline) return false;
    std::this_thread::sleep_for(nap);
  }
  return true;
}

}  // namespace

void UnresolvedList::add(std::span<const Unresolved> neighbours) {
  if (const auto held = mutex_.lock(); held && waiting_.size() < most_unresolved) {
    waiting_.insert(waiting_.end(), neighbours.begin(), neighbours.end());
  }
  wakeup_.signal();  // After the unlock, so that a `take` which found the lock held is repeated.
}

std::vector<Unresolved> UnresolvedList::take() {
  wakeup_.clear();
  const auto held = mutex_.lock_briefly();
  if (!held) return {};
  return std::exchange(waiting_, {});
}

WorkerThread::WorkerThread(Parts parts)
    : parts_(std::move(parts)),
      worker_(parts_.tables, {.queues = make_queues(),
                              .pool = parts_.pool,
                              .host = this,
                              .numa_node = parts_.place.numa_node}),
      admissions_(parts_.punts.size()),
      held_(parts_.options.workers) {
  for (std::size_t port = 0; port < parts_.punts.size(); ++port) {
    const PuntInterface* punt = parts_.punts[port];
    if (punt == nullptr) continue;
    admissions_[port].emplace(parts_.options.host_rate);
    if (&punt->worker_wakeup == &parts_.wakeup.event()) own_punts_.push_back(port);
  }
}

std::vector<Queue*> WorkerThread::make_queues() {
  std::vector<Queue*> queues;
  for (PortQueue& device : parts_.queues) {
    const auto [rss, slot] = parts_.spreading[queues.size()];
    queues.push_back(&device);
    if (rss != nullptr) queues.back() = &spreading_.emplace_back(device, *rss, slot);
  }
  return queues;
}

WorkerThread::~WorkerThread() {
  thread_.request_stop();
  parts_.wakeup.event().signal();
}

Result<> WorkerThread::start() {
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
  pthread_setname_np(thread_.native_handle(), fmt::format("fourmap-w{}", parts_.index).c_str());
  const std::vector<unsigned>& cores = parts_.place.cores;
  if (!cores.empty() && !io::confine_to(cores, thread_.native_handle())) {
    return fail("core {} is outside this process's cpuset; change dataplane.cores", cores.front());
  }
  return {};
}

void WorkerThread::table_changed() {
  table_changed_.store(true, std::memory_order_release);
  parts_.wakeup.event().signal();
}

bool WorkerThread::stop(std::chrono::milliseconds timeout) {
  thread_.request_stop();
  parts_.wakeup.event().signal();
  return comes_true([this] { return ended_.load(); }, timeout);
}

bool WorkerThread::take(rte_mbuf* packet, PortId port, std::uint16_t vlan, Drop reason) {
  PuntInterface* punt = parts_.punts[port];
  if (punt == nullptr || !belongs_to_host(reason)) return false;
  const auto link = Link::parse(first_segment(packet));
  const HostTraffic kind = link ? host_traffic_of(*link) : HostTraffic::ordinary;
  PacketRing& ring = kind == HostTraffic::ordinary ? punt->to_host : punt->control_to_host;
  if (!admissions_[port]->admit(vlan, kind, ring.room(), Clock::now()) ||
      ring.push({&packet, 1}) == 0) {
    punt->dropped.fetch_add(1, std::memory_order_relaxed);
    return false;
  }
  handed_over_ = true;
  return true;
}

bool WorkerThread::hold(rte_mbuf* packet, PortId port, std::uint16_t vlan,
                        const Unresolved& neighbour) {
  const Summary frame = Summary::of(first_segment(packet));
  return held_.add(
      {packet, port, vlan, frame.source.value_or(net::IpAddress()), neighbour, Clock::now()});
}

void WorkerThread::drop_held(const NeighbourQueue::Held& held) {
  worker_.drop(held.packet, Drop::no_neighbour, held.port);
}

void WorkerThread::serve_held(bool retry) {
  if (retry) {
    held_.retry(
        [this](NeighbourQueue::Held held) { worker_.forward({&held.packet, 1}, held.port); });
  }
  held_.trim(std::bind_front(&WorkerThread::drop_held, this));
  if (!held_.has_questions()) return;
  held_.ask(Clock::now(), wanted_);
  if (!wanted_.empty()) parts_.unresolved.add(wanted_);
  wanted_.clear();
}

std::size_t WorkerThread::send_for_host() {
  std::size_t total = 0;
  for (const PortId port : own_punts_) {
    std::array<rte_mbuf*, Worker::burst_size> packets;
    PuntInterface& punt = *parts_.punts[port];
    const std::size_t count = punt.from_host.pop(packets);
    if (count == 0) continue;
    const std::size_t sent = parts_.queues[port].transmit(std::span(packets).first(count));
    rte_pktmbuf_free_bulk(packets.data() + sent, count - sent);
    punt.dropped.fetch_add(count - sent, std::memory_order_relaxed);
    total += count;
  }
  return total;
}

std::size_t WorkerThread::poll() {
  // Cleared before the poll, which then takes up the table that the flag tells of.
  const bool retry =
      table_changed_.load(std::memory_order_relaxed) && table_changed_.exchange(false);
  if (retry) grace_period_ = parts_.latest_grace_period.load();
  std::size_t count = worker_.poll() + send_for_host();
  for (SpreadingQueue& queue : spreading_) count += queue.take_activity() ? 1 : 0;
  if (!held_.empty()) serve_held(retry);
  if (std::exchange(handed_over_, false)) parts_.punt_thread.wake();
  return count;
}

bool WorkerThread::tidy() {
  if (!held_.empty()) held_.expire(Clock::now(), std::bind_front(&WorkerThread::drop_held, this));
  for (SpreadingQueue& queue : spreading_) queue.check_for_stalls(Clock::now());
  if (unsigned node = 0; getcpu(nullptr, &node) == 0) {
    numa_node_.store(static_cast<int>(node), std::memory_order_relaxed);
  }
  bool unfinished = held_.has_questions();
  for (auto& queue : parts_.queues) unfinished |= queue.flush();
  return unfinished;
}

void WorkerThread::sleep(std::vector<pollfd>& fds, std::chrono::microseconds longest) {
  const timespec timeout{.tv_nsec = std::chrono::nanoseconds(longest).count()};
  parts_.wakeup.set_sleeping(true);
  if (std::ranges::none_of(spreading_, &SpreadingQueue::has_waiting)) {
    worker_.offline();
    ppoll(fds.data(), fds.size(), &timeout, nullptr);
    if (fds.front().revents != 0) parts_.wakeup.event().clear();
    worker_.online();
  }
  parts_.wakeup.set_sleeping(false);
}

void WorkerThread::run(const std::stop_token& stop) {
  thread_id_ = gettid();
  rte_thread_register();  // For a cache in each pool. Without one, all still works.
  std::vector<pollfd> fds{{.fd = parts_.wakeup.event().fd(), .events = POLLIN}};
  bool must_poll = false;
  for (const auto& queue : parts_.queues) {
    for (const int fd : queue.wake_fds()) {
      must_poll |= fd < 0;
      if (fd >= 0 && fd != fds.front().fd) fds.push_back({.fd = fd, .events = POLLIN});
    }
  }

  worker_.online();
  unsigned empty_polls = 0;
  auto nap = shortest_sleep;
  for (; !stop.stop_requested(); polls_ += 1) {
    if (poll() != 0 ||
        (parts_.options.poll == Poll::always && !parts_.released.load(std::memory_order_relaxed))) {
      empty_polls = 0;
      nap = shortest_sleep;
      if (polls_ % polls_between_tidying == 0) tidy();
    } else if (empty_polls < empty_polls_before_sleep) {
      ++empty_polls;
    } else {
      const bool unfinished = tidy();
      sleep(fds, must_poll || unfinished ? nap : longest_sleep);
      nap = std::min(nap + nap / 8, parts_.options.max_sleep);
    }
  }
  held_.expire(Clock::time_point::max(), std::bind_front(&WorkerThread::drop_held, this));
  worker_.finish();
  worker_.offline();
  rte_thread_unregister();
  ended_ = true;
}

}  // namespace fourmap::dataplane
