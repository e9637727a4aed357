// What bounds one fetch, whatever its protocol.
#pragma once

#include <stop_token>

#include "io/file.hpp"
#include "validation/common/limits.hpp"

namespace fourmap::validation {

struct Transfer {
  using Clock = std::chrono::steady_clock;

  Limits limits;
  Path https_ca_file;
  std::stop_token stop;
  Clock::time_point deadline = Clock::now() + limits.fetch_time;

  /// Fails once the time is up, or the program is ending.
  [[nodiscard]] Result<> check_time() const {
    if (stop.stop_requested()) return fail("the fetch was stopped");
    if (Clock::now() < deadline) return {};
    return fail("it took longer than the limit of {} s", limits.fetch_time.count());
  }
};

/// The size of one repository. A directory counts as an object.
struct Usage {
  std::size_t objects = 0;
  std::size_t bytes = 0;

  [[nodiscard]] Result<> check(const Limits& limits) const {
    if (objects > limits.repository_objects) {
      return fail("it has more than the limit of {} objects", limits.repository_objects);
    }
    if (bytes > limits.repository_bytes) {
      return fail("it is larger than the limit of {} bytes", limits.repository_bytes);
    }
    return {};
  }
};

}  // namespace fourmap::validation
