// How often each peer of a server may do something costly. Any thread may call it.
#pragma once

#include <chrono>
#include <map>
#include <mutex>
#include <string>

namespace fourmap::validation::delegation {

class RateLimit {
 public:
  RateLimit(unsigned most, std::chrono::seconds period) : most_(most), period_(period) {}

  /// Counts one more. Only known peers may be named, since none is forgotten.
  bool allows(const std::string& peer) {
    const std::scoped_lock lock(mutex_);
    const auto now = std::chrono::steady_clock::now();
    Window& window = windows_[peer];
    if (now >= window.end) window = {now + period_, 0};
    return ++window.count <= most_;
  }

 private:
  struct Window {
    std::chrono::steady_clock::time_point end;
    unsigned count = 0;
  };

  unsigned most_;
  std::chrono::seconds period_;
  std::mutex mutex_;
  std::map<std::string, Window> windows_;
};

}  // namespace fourmap::validation::delegation
