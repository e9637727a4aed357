// Work that a daemon does again and again on a thread of its own, and retries when it fails.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <thread>

#include "io/file.hpp"
#include "net/mapping.hpp"

namespace fourmap::rpki {

class RepeatedTask {
 public:
  static constexpr net::UnixTime longest_retry = 300;

  struct Plan {
    std::string name;
    net::UnixTime interval = 0;
    /// It also runs when one of these files or directories changes.
    std::vector<Path> watched;
    /// May return a time before the end of the interval at which to run again.
    std::function<Result<std::optional<net::UnixTime>>()> work;
  };

  /// The first run starts at once. After a failure the pause doubles, from a second.
  explicit RepeatedTask(Plan plan);

  /// Any thread may call these.
  void wake() { woken_ = true; }
  [[nodiscard]] const std::string& name() const { return plan_.name; }
  [[nodiscard]] std::uint64_t failures() const { return failures_; }
  [[nodiscard]] bool is_healthy() const { return is_healthy_; }
  [[nodiscard]] net::UnixTime last_success() const { return last_success_; }

 private:
  void repeat(const std::stop_token& stop);
  /// Returns the pause before the next run.
  net::UnixTime run_once();

  Plan plan_;
  net::UnixTime retry_ = 0;
  std::atomic<bool> woken_ = false;
  std::atomic<bool> is_healthy_ = false;
  std::atomic<std::uint64_t> failures_ = 0;
  std::atomic<net::UnixTime> last_success_ = 0;
  std::jthread thread_;
};

}  // namespace fourmap::rpki
