#include "control/host/stall_meter.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <semaphore>
#include <thread>

namespace fourmap::control::host {
namespace {

using namespace std::chrono_literals;
using Turns = StallMeter::Turns;

/// A meter on a fake clock, and the thread that it observes.
struct Observed {
  explicit Observed(Turns turns) : meter(turns) { look(); }

  std::chrono::milliseconds look() {
    return meter.observe(now, progress, [this] { return activity; });
  }
  /// The stall after so long without progress, in which the thread had that share of a core.
  std::chrono::milliseconds stand_still(std::chrono::milliseconds time, int percent = 0) {
    std::chrono::milliseconds stall{};
    for (; time > 0ms; time -= StallMeter::period) {
      now += StallMeter::period;
      activity.cpu_time += StallMeter::period * percent / 100;
      stall = look();
    }
    return stall;
  }

  StallMeter meter;
  StallMeter::Clock::time_point now{1h};
  std::uint64_t progress = 0;
  ThreadActivity activity{.cpu_time = 1min};
};

TEST(StallMeter, CountsAllTheTimeOfABlockedThreadUntilItMakesProgress) {
  Observed loop(Turns::sometimes_long);
  EXPECT_EQ(loop.stand_still(1500ms), 1500ms);
  ++loop.progress;
  EXPECT_EQ(loop.look(), 0ms);
  EXPECT_EQ(loop.stand_still(300ms), 300ms);
}

TEST(StallMeter, GivesAThreadThatWaitsForACoreFiveTimesAsLong) {
  Observed worker(Turns::always_short);
  worker.activity.runnable = true;
  EXPECT_EQ(worker.stand_still(7500ms), 1500ms);
}

TEST(StallMeter, GivesABusyLoopFiveTimesAsLongButNotASpinningWorker) {
  Observed loop(Turns::sometimes_long);
  Observed worker(Turns::always_short);
  loop.activity.runnable = worker.activity.runnable = true;
  EXPECT_EQ(loop.stand_still(1500ms, 100), 300ms);
  // The first look only notes the CPU time.
  EXPECT_EQ(worker.stand_still(1500ms, 100), 1420ms);
}

TEST(StallMeter, BlamesNobodyForAPauseOfTheWholeMachine) {
  Observed loop(Turns::sometimes_long);
  loop.now += 1min;
  EXPECT_EQ(loop.look(), 2 * StallMeter::period);
}

TEST(ThreadActivity, ComesFromLinuxWhateverTheThreadIsCalled) {
  std::atomic<pid_t> id;
  std::binary_semaphore go(0);
  const std::jthread thread([&](const std::stop_token& stop) {
    pthread_setname_np(pthread_self(), "a) R 1 (b");
    id = gettid();
    go.acquire();
    while (!stop.stop_requested()) {
    }
  });
  const auto comes_true = [&](auto condition) {
    for (int tries = 0; tries < 6000; ++tries, std::this_thread::sleep_for(10ms)) {
      if (id != 0 && condition(ThreadActivity::of(id))) return true;
    }
    return false;
  };
  EXPECT_TRUE(comes_true([](auto seen) { return !seen.runnable && seen.cpu_time < 30ms; }));
  go.release();
  EXPECT_TRUE(comes_true([](auto seen) { return seen.runnable && seen.cpu_time >= 30ms; }));
  EXPECT_FALSE(ThreadActivity::of(0).runnable);
}

}  // namespace
}  // namespace fourmap::control::host
