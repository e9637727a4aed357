// The new daemon's side of a take-over.
#pragma once

#include "control/takeover/offer.hpp"

namespace fourmap::control::takeover {

class Successor {
 public:
  struct Handlers {
    /// The predecessor has ended, and the PE is ours. `in_order` is false if it ended before the
    /// last step, and then its routes in Linux are being removed.
    std::function<void(bool in_order)> in_charge;
    /// The predecessor carries on. The process must end at once, and undo nothing.
    std::function<void(const std::string& reason)> failed;
  };

  /// Asks the daemon at the other end of `socket` for its offer, and waits for that. It starts no
  /// thread. A config that leaves the virtual interface to the default gets that of the daemon.
  static Result<std::unique_ptr<Successor>> greet(io::Fd socket, host::Config& config);
  Successor(const Successor&) = delete;
  Successor& operator=(const Successor&) = delete;
  ~Successor();

  /// The parts take their descriptors from it.
  Offer& offer();
  /// Asks for the state. The ports must be released, and the feed, BGP and Linux's routes held.
  void start(const Parts& parts, const RpkiConfig& rpki, const bfd::Config& bfd, Handlers handlers);
  /// The workers have all that follows from the first RPKI data.
  void tables_ready();
  /// False once the predecessor may have gone.
  [[nodiscard]] bool can_give_up() const;
  /// Tells the predecessor why we give up.
  void give_up(const std::string& reason);

 private:
  class Impl;
  explicit Successor(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::takeover
