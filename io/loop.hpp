// The event loop of a control thread: Asio, behind a header that is quick to compile.
//
// All callbacks run on the thread that calls `run`. A timer or watch that is destroyed or cancelled
// never calls back, and each may be destroyed from inside its own callback.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "net/mapping.hpp"

namespace fourmap::io {

using Callback = std::function<void()>;
using Clock = std::chrono::steady_clock;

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
