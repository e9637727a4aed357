// Carries reports from the BFD thread to the control loop, and never makes the sender wait.
// `io::Loop::post` would: its lock may be held by a thread that is itself waiting for a core.
#pragma once

#include <sys/eventfd.h>

#include <mutex>

#include "control/bfd/status.hpp"
#include "io/fd.hpp"
#include "io/loop.hpp"

namespace fourmap::control::bfd {

class Mailbox {
 public:
  using Reports = std::vector<std::pair<Neighbour, Report>>;

  /// `sender` is the loop of the thread that calls `send`, and `wakeup` an eventfd.
  Mailbox(io::Loop& sender, io::Fd wakeup) : wakeup_(std::move(wakeup)), retry_(sender) {}

  void send(const Neighbour& neighbour, const Report& report) {
    unsent_.emplace_back(neighbour, report);
    flush();
  }

  /// Readable while there is something to take.
  [[nodiscard]] int fd() const { return wakeup_.get(); }
  /// In the order in which they were sent.
  Reports take() {
    eventfd_t ignored = 0;
    eventfd_read(fd(), &ignored);
    const std::lock_guard lock(mutex_);
    return std::exchange(shared_, {});
  }

 private:
  void flush() {
    std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock) return retry_.start(std::chrono::milliseconds(1), [this] { flush(); });
    std::ranges::move(unsent_, std::back_inserter(shared_));
    unsent_.clear();
    lock.unlock();
    eventfd_write(fd(), 1);
  }

  io::Fd wakeup_;
  io::Timer retry_;
  Reports unsent_;
  std::mutex mutex_;
  Reports shared_;
};

}  // namespace fourmap::control::bfd
