// Threads that run tasks, of which each may add more.
#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace fourmap::validation {

/// The newest task runs first. That walks a tree depth first, so that few of its nodes are in
/// memory at a time. Threads start when there is work for them.
class TaskPool {
 public:
  /// 0 threads means one for each core.
  explicit TaskPool(unsigned threads);
  /// Finishes the tasks that run, and drops those that wait.
  ~TaskPool();

  void add(std::function<void()> task);
  /// Returns when no task is left, and throws what a task threw.
  void wait();

 private:
  void work();

  std::size_t limit_;
  std::mutex mutex_;
  std::condition_variable work_added_;
  std::condition_variable all_done_;
  std::vector<std::function<void()>> tasks_;
  std::size_t running_ = 0;
  bool closing_ = false;
  std::exception_ptr thrown_;
  std::vector<std::thread> threads_;
};

}  // namespace fourmap::validation
