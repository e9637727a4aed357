// io/ is what any daemon needs: the event loop, its scheduler and helper threads, sockets, files,
// the log and metrics. It knows nothing of packets or rules, and owns no state but the log's.
//
// This is the event loop of a control thread: Asio, behind a header that is quick to compile.
// All callbacks run on the thread that calls `run`. A timer or watch that is destroyed or cancelled
// never calls back, and each may be destroyed from inside its own callback.
#pragma once

#include <array>
#include <chrono>
#include <functional>
#include <memory>

#include "net/mapping.hpp"

namespace fourmap::io {

using Callback = std::function<void()>;
using Clock = std::chrono::steady_clock;

/// How long callbacks have kept the loop from all its other work.
struct Stalls {
  static constexpr std::array<double, 6> bounds{0.001, 0.005, 0.02, 0.05, 0.2, 1};  ///< Seconds.

  std::array<std::uint64_t, bounds.size() + 1> counts{};  ///< By the first bound that holds.
  double total = 0;
  double longest = 0;
};

class Loop {
 public:
  Loop();
  ~Loop();

  /// Returns after `stop`, and may then be called again.
  void run();
  /// Any thread may call these two.
  void stop();
  void post(Callback callback);
  /// Calls back each time that the signal arrives.
  void on_signal(int number, Callback callback);
  [[nodiscard]] const Stalls& stalls() const;

 private:
  friend class Timer;
  friend class Watch;
  struct State;
  std::unique_ptr<State> state_;
};

class Timer {
 public:
  explicit Timer(Loop& loop);
  ~Timer();
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;

  /// Calls back once, and replaces what was pending. With no delay, it runs after the events that
  /// are waiting, which is the way to cut long work into slices.
  void start(Clock::duration delay, Callback callback);
  void repeat(Clock::duration period, Callback callback);
  void cancel();
  [[nodiscard]] bool pending() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

/// Waits on a descriptor that the caller owns, and closes only after the watch is gone.
class Watch {
 public:
  Watch(Loop& loop, int fd);
  ~Watch();
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;

  /// Calls back again and again while there is something to read. An empty callback ends that.
  void while_readable(Callback callback);
  /// Likewise, while there is room to write.
  void while_writable(Callback callback);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace fourmap::io
