// The old daemon's side of a take-over. It waits for a successor, and serves one at a time.
#pragma once

#include "control/takeover/parts.hpp"

namespace fourmap::control::takeover {

class Predecessor {
 public:
  struct Handlers {
    /// Whether the PE is drained, or why it cannot be handed over now.
    std::function<Result<bool>()> may_begin;
    /// The PE is the successor's. The process must end at once, and undo nothing.
    io::Callback leave;
  };

  /// `listeners` must outlive it.
  Predecessor(const Parts& parts, const Listeners& listeners, Handlers handlers);
  Predecessor(const Predecessor&) = delete;
  Predecessor& operator=(const Predecessor&) = delete;
  ~Predecessor();

  [[nodiscard]] bool busy() const;
  /// Ends the successor, if there is one, and takes back what it had.
  void call_off(const std::string& reason);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::takeover
