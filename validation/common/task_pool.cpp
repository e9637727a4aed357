#include "validation/common/task_pool.hpp"

#include <utility>

#include "io/cores.hpp"

namespace fourmap::validation {

TaskPool::TaskPool(unsigned threads) : limit_(threads != 0 ? threads : io::usable_cores().size()) {}

TaskPool::~TaskPool() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  work_added_.notify_all();
  for (auto& thread : threads_) thread.join();
}

void TaskPool::add(std::function<void()> task) {
  const std::lock_guard lock(mutex_);
  if (closing_) return;
  tasks_.push_back(std::move(task));
  if (threads_.size() < std::min(limit_, running_ + tasks_.size())) {
    threads_.emplace_back(&TaskPool::work, this);
  }
  work_added_.notify_one();
}

void TaskPool::wait() {
  std::unique_lock lock(mutex_);
  all_done_.wait(lock, [this] { return tasks_.empty() && running_ == 0; });
  if (thrown_) std::rethrow_exception(std::exchange(thrown_, nullptr));
}

void TaskPool::work() {
  std::unique_lock lock(mutex_);
  while (true) {
    work_added_.wait(lock, [this] { return closing_ || !tasks_.empty(); });
    if (closing_) return;
    auto task = std::move(tasks_.back());
    tasks_.pop_back();
    ++running_;
    lock.unlock();
    std::exception_ptr thrown;
    try {
      task();
    } catch (...) {
      thrown = std::current_exception();
    }
    task = nullptr;
    lock.lock();
    if (thrown) thrown_ = thrown;
    if (--running_ == 0 && tasks_.empty()) all_done_.notify_all();
  }
}

}  // namespace fourmap::validation
