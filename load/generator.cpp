#include "load/generator.hpp"

#include <rte_lcore.h>

#include <barrier>
#include <csignal>
#include <deque>
#include <random>

#include "io/cores.hpp"
#include "load/lane.hpp"

namespace fourmap::load {
namespace {

double seconds(std::uint64_t count) {
  return static_cast<double>(count) / static_cast<double>(ticks(1));
}

std::optional<Latency> latency_of(const Histogram& delays) {
  if (delays.count() == 0) return std::nullopt;
  const auto at = [&](double percent) { return seconds(delays.percentile(percent)) * 1e6; };
  return Latency{at(0), at(50), at(99), at(99.9), at(100)};
}

/// One direction of a trial.
struct Stream {
  Stream(const Course& course, const TrialPlan& plan, const Schedule& schedule, std::uint16_t trial,
         std::size_t cores, bool both_ways)
      : shared{course, plan, schedule, trial, senders_for(course, plan, cores), both_ways},
        missed_before(course.from_pe.port->counters().rx_missed) {
    if (plan.outage) {
      shared.arrived.emplace(static_cast<std::uint64_t>(*plan.rate * plan.seconds) + 1);
    }
    for (unsigned i = 0; i < shared.senders; ++i) add_lane().sender.emplace(shared, i);
    lanes.front().speaks_on.push_back(&course.to_pe);
    const unsigned receivers =
        cores < 2 ? 1 : std::min<unsigned>(cores - shared.senders, course.from_pe.rx_queues);
    for (unsigned i = 0; i < receivers; ++i) {
      Lane& lane = cores < 2 ? lanes.front() : add_lane();
      lane.receiver.emplace(shared, i, receivers);
      if (i == 0 && !both_ways) lane.speaks_on.push_back(&course.from_pe);
    }
  }

  /// An outage is a gap in one sequence of numbers.
  static unsigned senders_for(const Course& course, const TrialPlan& plan, std::size_t cores) {
    if (plan.outage) return 1;
    return std::clamp<unsigned>(cores / 2, 1, course.to_pe.port->status().tx_queues);
  }

  Lane& add_lane() { return lanes.emplace_back(shared); }

  /// Adds its delays to `all_delays` too.
  [[nodiscard]] Trial result(double length, double idle, Histogram& all_delays) const {
    const std::uint64_t missed = shared.course.from_pe.port->counters().rx_missed;
    Trial trial{.plan = shared.plan, .overrun = missed > missed_before, .idle = idle};
    trial.plan.seconds = length;
    Histogram delays;
    std::uint64_t refused = 0;
    for (const Lane& lane : lanes) {
      if (lane.sender) {
        trial.sent += lane.sender->sent();
        refused += lane.sender->refused();
      }
      if (!lane.receiver) continue;
      trial.arrivals += lane.receiver->checker.arrivals();
      trial.sent_back += lane.receiver->sent_back;
      trial.overrun |= lane.receiver->overrun;
      delays += lane.receiver->checker.delays();
    }
    if (2 * refused > trial.lost()) trial.overrun = false;
    trial.latency = latency_of(delays);
    if (shared.arrived) trial.outages = shared.arrived->outages(trial.sent, length);
    all_delays += delays;
    return trial;
  }

  Shared shared;
  std::uint64_t missed_before;
  std::deque<Lane> lanes;
};

/// While it lives, SIGINT and SIGTERM are only noted. A second signal ends the program.
class Interruption {
 public:
  Interruption() {
    noted = false;
    struct sigaction action{};
    action.sa_handler = [](int /*signal*/) { noted = true; };
    action.sa_flags = SA_RESETHAND | SA_RESTART;
    for (auto& [signal, before] : handlers_) sigaction(signal, &action, &before);
  }
  Interruption(const Interruption&) = delete;
  Interruption& operator=(const Interruption&) = delete;
  ~Interruption() {
    for (const auto& [signal, before] : handlers_) sigaction(signal, &before, nullptr);
  }

  static inline std::atomic<bool> noted;

 private:
  std::array<std::pair<int, struct sigaction>, 2> handlers_{{{SIGINT, {}}, {SIGTERM, {}}}};
};

void run_threads(std::vector<Runner>& runners, const TrialPlan& plan, Schedule& schedule,
                 Links& links, double wait_seconds) {
  const auto stop_at = [&](std::uint64_t tick) {
    schedule.stop = tick;
    schedule.end = tick + ticks(wait_seconds);
  };
  std::barrier ready(std::ssize(runners) + (plan.outage ? 1 : 0), [&]() noexcept {
    schedule.start = rte_rdtsc();
    stop_at(schedule.start + ticks(plan.seconds));
  });
  std::atomic<std::size_t> running = runners.size();
  std::vector<std::jthread> threads;
  threads.reserve(runners.size());
  for (Runner& runner : runners) {
    threads.emplace_back([&] {
      if (runner.core) io::confine_to({*runner.core});
      rte_thread_register();  // For a cache in each pool.
      ready.arrive_and_wait();
      runner.run(plan, schedule, links.quiescence());
      rte_thread_unregister();
      --running;
    });
  }
  if (!plan.outage) return;

  const Interruption interruption;
  ready.arrive_and_wait();
  fmt::print(stderr, "Sending for {} seconds, or until Ctrl-C. Cause the event now.\n",
             plan.seconds);
  while (running > 0) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
    std::ignore = links.check();  // A virtual link connects again.
    if (Interruption::noted && rte_rdtsc() < schedule.stop) stop_at(rte_rdtsc());
  }
}

}  // namespace

// Frames of an earlier run may still be about, and must not pass for ours.
Generator::Generator(Links& links, std::vector<unsigned> cores)
    : links_(links), cores_(std::move(cores)), trial_(std::random_device()()), guard_([&links] {
        const std::uint64_t period = links.quiescence().begin();
        while (!links.quiescence().is_over(period)) {
          std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
      }) {
  if (links.has_resolver()) attendant_.emplace(links, running_);
}

Trial Generator::run(std::span<const Course> courses, const TrialPlan& plan, double wait_seconds) {
  const std::scoped_lock running(running_);
  TrialPlan each_way = plan;
  if (plan.rate) each_way.rate = *plan.rate / static_cast<double>(courses.size());
  const std::size_t cores_each = cores_.size() / courses.size();
  Schedule schedule;
  std::deque<Stream> streams;
  std::vector<Runner> runners;
  for (const Course& course : courses) {
    std::size_t core = streams.size() * cores_each;
    Stream& stream =
        streams.emplace_back(course, each_way, schedule, ++trial_, cores_each, courses.size() > 1);
    for (Lane& lane : stream.lanes) {
      if (runners.empty() || cores_each > 0) {
        Runner& runner = runners.emplace_back(Runner{static_cast<unsigned>(runners.size())});
        if (!cores_.empty()) runner.core = cores_[core++];
      }
      runners.back().lanes.push_back(&lane);
    }
  }
  run_threads(runners, plan, schedule, links_, wait_seconds);

  double length = plan.outage ? seconds(schedule.stop - schedule.start) : plan.seconds;
  if (runners.front().on_the_clock > 0) length = seconds(runners.front().on_the_clock);
  const double idle = seconds(std::ranges::min_element(runners, {}, &Runner::idle)->idle) / length;
  Histogram delays;
  std::vector<Trial> ways;
  ways.reserve(streams.size());
  for (const Stream& stream : streams) ways.push_back(stream.result(length, idle, delays));
  if (ways.size() == 1) return ways.front();
  Trial sum = Trial::sum(std::move(ways));
  sum.latency = latency_of(delays);
  return sum;
}

}  // namespace fourmap::load
