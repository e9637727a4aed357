// Validates again and again, on a thread of its own.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "validation/relying_party.hpp"

namespace fourmap::rpki {

class Refresher {
 public:
  using Finished = std::function<void(validation::Report, std::chrono::duration<double> took)>;

  /// A run starts `period` after the last one ended, when a local repository changes, or on `wake`.
  /// `finished` is called on the thread.
  Refresher(validation::RelyingParty party, std::chrono::seconds period, Finished finished);
  void wake();

 private:
  void work(const std::stop_token& stop);

  validation::RelyingParty party_;
  std::chrono::seconds period_;
  Finished finished_;
  std::mutex mutex_;
  std::condition_variable_any woken_;
  bool wanted_ = false;
  std::jthread thread_;
};

}  // namespace fourmap::rpki
