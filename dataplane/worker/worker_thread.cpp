#include "dataplane/worker/worker_thread.hpp"

#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <sched.h>

#include <algorithm>

#include "dataplane/api/summary.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/numa.hpp"
#include "io/cores.hpp"
#include "io/privileges.hpp"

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
    : parts_(parts),
      worker_(parts_.tables, {.pool = parts_.pool, .host = this, .numa_node = parts_.numa_node}) {}

WorkerThread::~WorkerThread() {
  thread_.request_stop();
  wakeup_.event().signal();
}

Result<> WorkerThread::start(bool disarm) {
  latest_duties_ = std::make_unique<Duties>();
  duties_ = latest_duties_.get();
  thread_id_ = 0;
  ended_ = false;
  try {
    thread_ = std::jthread([this, disarm](const std::stop_token& stop) {
      if (disarm) io::keep_only(0);
      run(stop);
    });
  } catch (const std::system_error& error) {
    ended_ = true;
    return fail("cannot start worker {}: {}", parts_.index, error.code().message());
  }
  pthread_setname_np(thread_.native_handle(), fmt::format("fourmap-w{}", parts_.index).c_str());
  return {};
}

bool WorkerThread::confine_to(const std::vector<unsigned>& cores) {
  return io::confine_to(cores, thread_.native_handle());
}

bool WorkerThread::stop(std::chrono::milliseconds timeout) {
  thread_.request_stop();
  wakeup_.event().signal();
  if (!comes_true([this] { return ended_.load(); }, timeout)) return false;
  if (thread_.joinable()) thread_.join();
  latest_duties_.reset();
  return true;
}

void WorkerThread::prepare_duties(std::shared_ptr<Assignment> assignment) {
  const NodePreference preference(parts_.numa_node);
  former_duties_ = std::move(latest_duties_);
  latest_duties_ = std::make_unique<Duties>(std::move(assignment), parts_.index, *former_duties_);
}

void WorkerThread::offer_duties() {
  offered_ = latest_duties_.get();
  table_changed();
}

void WorkerThread::table_changed() {
  table_changed_.store(true, std::memory_order_release);
  wakeup_.event().signal();
}

void WorkerThread::follow_assignment() {
  if (Duties* const offered = offered_.exchange(nullptr)) {
    duties_ = offered;
    always_polls_ = duties_->assignment->poll == Poll::always;
    held_.share_questions_among(duties_->assignment->senders);
    for (Receiver* receiver : duties_->leaving) receiver->device.stop_receiving();
    poll_only(duties_->staying, duties_->leaving);
    --duties_->assignment->reading;
    step_ = Step::draining;
  }
  Assignment& assignment = *duties_->assignment;
  const auto has_waiting = [](const Receiver* each) {
    return each->spreading && each->spreading->has_waiting();
  };
  if (step_ == Step::draining && assignment.reading == 0 &&
      std::ranges::none_of(duties_->leaving, has_waiting)) {
    --assignment.draining;
    step_ = Step::waiting;
  }
  if (step_ == Step::waiting && assignment.draining == 0) {
    poll_only(duties_->receivers, {});
    step_ = Step::settled;
    --assignment.unsettled;
  }
}

void WorkerThread::poll_only(std::span<const std::shared_ptr<Receiver>> receivers,
                             std::span<Receiver* const> leaving) {
  sources_.clear();
  spreading_.clear();
  own_taps_.clear();
  receiver_of_port_ = {};
  wake_fds_.assign({{.fd = wakeup_.event().fd(), .events = POLLIN}});
  must_poll_ = false;
  const auto add = [this](Receiver& receiver) {
    receiver_of_port_[receiver.number] = &receiver;
    if (receiver.spreading) {
      sources_.push_back({receiver.number, spreading_.emplace_back(&*receiver.spreading)});
    } else if (!receiver.device.rx_queues().empty()) {
      sources_.push_back({receiver.number, &receiver.device});
    }
    for (const int fd : receiver.device.wake_fds()) {
      must_poll_ |= fd < 0;
      if (fd >= 0 && fd != wake_fds_.front().fd) wake_fds_.push_back({.fd = fd, .events = POLLIN});
    }
  };
  for (const auto& receiver : receivers) {
    if (receiver->serves_host) receiver->punt->worker_wakeup = &wakeup_.event();
    if (receiver->serves_host && receiver->punt->tun.ethernet) own_taps_.push_back(receiver.get());
    add(*receiver);
  }
  for (Receiver* receiver : leaving) add(*receiver);
  worker_.set_queues(sources_, duties_->sender_of_port);
}

bool WorkerThread::take(rte_mbuf* packet, PortId port, std::uint16_t vlan, Drop reason) {
  Receiver* const receiver = receiver_of_port_[port];
  if (receiver == nullptr || !receiver->admission || !belongs_to_host(reason)) return false;
  PuntInterface* const punt = receiver->punt;
  const auto link = Link::parse(first_segment(packet));
  const HostTraffic kind = link ? host_traffic_of(*link) : HostTraffic::ordinary;
  PacketRing& ring = kind == HostTraffic::ordinary ? punt->to_host : punt->control_to_host;
  if (!receiver->admission->admit(vlan, kind, ring.room(), Clock::now()) ||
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
  for (const Receiver* receiver : own_taps_) {
    std::array<rte_mbuf*, Worker::burst_size> packets;
    PuntInterface& punt = *receiver->punt;
    const std::size_t count = punt.from_host.pop(packets);
    if (count == 0) continue;
    const std::size_t sent =
        duties_->sender_of_port[receiver->number]->transmit(std::span(packets).first(count));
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
  if (retry || step_ != Step::settled) [[unlikely]] {
    follow_assignment();
  }
  std::size_t count = worker_.poll() + send_for_host();
  for (SpreadingQueue* queue : spreading_) count += queue->take_activity() ? 1 : 0;
  if (!held_.empty()) serve_held(retry);
  if (std::exchange(handed_over_, false)) parts_.punt_thread.wake();
  return count;
}

bool WorkerThread::tidy() {
  if (!held_.empty()) held_.expire(Clock::now(), std::bind_front(&WorkerThread::drop_held, this));
  for (SpreadingQueue* queue : spreading_) queue->check_for_stalls(Clock::now());
  if (unsigned node = 0; getcpu(nullptr, &node) == 0) {
    numa_node_.store(static_cast<int>(node), std::memory_order_relaxed);
  }
  bool unfinished = held_.has_questions();
  for (PortQueue& queue : duties_->senders) unfinished |= queue.flush();
  return unfinished;
}

void WorkerThread::sleep(std::chrono::microseconds longest) {
  const timespec timeout{.tv_nsec = std::chrono::nanoseconds(longest).count()};
  wakeup_.set_sleeping(true);
  if (std::ranges::none_of(spreading_, &SpreadingQueue::has_waiting)) {
    worker_.offline();
    ppoll(wake_fds_.data(), wake_fds_.size(), &timeout, nullptr);
    if (wake_fds_.front().revents != 0) wakeup_.event().clear();
    worker_.online();
  }
  wakeup_.set_sleeping(false);
}

void WorkerThread::run(const std::stop_token& stop) {
  thread_id_ = gettid();
  rte_thread_register();  // For a cache in each pool. Without one, all still works.
  poll_only({}, {});
  always_polls_ = false;
  worker_.online();
  unsigned empty_polls = 0;
  auto nap = shortest_sleep;
  for (; !stop.stop_requested(); polls_ += 1) {
    if (poll() != 0 || (always_polls_ && !parts_.released.load(std::memory_order_relaxed))) {
      empty_polls = 0;
      nap = shortest_sleep;
      if (polls_ % polls_between_tidying == 0) tidy();
    } else if (empty_polls < empty_polls_before_sleep) {
      ++empty_polls;
    } else {
      if (step_ != Step::settled)
        nap = shortest_sleep;  // No descriptor tells of the others' steps.
      const bool unfinished = tidy() || step_ != Step::settled;
      sleep(must_poll_ || unfinished ? nap : longest_sleep);
      nap = std::min(nap + nap / 8, duties_->assignment->max_sleep);
    }
  }
  held_.expire(Clock::time_point::max(), std::bind_front(&WorkerThread::drop_held, this));
  tidy();
  worker_.finish();
  worker_.offline();
  empty_thread_caches();
  rte_thread_unregister();
  ended_ = true;
}

}  // namespace fourmap::dataplane
