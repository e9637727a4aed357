// A thread that does blocking work for an event loop, one piece at a time and in order.
#pragma once

#include "io/loop.hpp"

namespace fourmap::io {

class HelperThread {
 public:
  /// `name` shows in `top`, and has at most 15 characters. The thread starts with the first piece
  /// of work, and so has the cores and capabilities that the loop's thread has then.
  HelperThread(Loop& loop, const char* name, int niceness = 0);
  HelperThread(const HelperThread&) = delete;
  HelperThread& operator=(const HelperThread&) = delete;
  /// Waits for all the work that it was given. No `done` is called after that.
  ~HelperThread();

  /// Runs `work` on the thread, and then `done`, if there is one, on the loop.
  void run(Callback work, Callback done = {});

 private:
  struct State;
  Loop& loop_;
  const char* name_;
  int niceness_;
  std::shared_ptr<State> state_;
};

}  // namespace fourmap::io
