// Keeps a `KernelState` equal to Linux's, by notifications, and by a full dump when they fall
// short.
#pragma once

#include "control/host/kernel_state.hpp"
#include "control/host/netlink.hpp"
#include "io/loop.hpp"

namespace fourmap::control::host {

class Mirror {
 public:
  using Listener = std::function<void(const KernelChanges&)>;

  /// The state is complete on return. The listener hears of later changes.
  static Result<std::unique_ptr<Mirror>> start(io::Loop& loop, KernelState::Filter filter,
                                               Listener listener);

  [[nodiscard]] const KernelState& state() const { return state_; }
  /// Keeps these besides the main table, from now on.
  void set_tables(std::span<const std::uint32_t> tables);

 private:
  Mirror(io::Loop& loop, KernelState::Filter filter, Netlink events, Netlink questions);

  void read_events();
  void dump_soon(io::Clock::duration delay);
  void resync();
  Result<> dump();

  KernelState::Filter filter_;
  Listener listener_;
  Netlink events_;
  Netlink questions_;
  KernelState state_;
  io::Watch watch_;
  io::Timer dump_timer_;
};

}  // namespace fourmap::control::host
