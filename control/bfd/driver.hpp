// Drives one `Session` with its sockets and timers. It runs on the BFD thread.
#pragma once

#include "control/bfd/lent_session.hpp"
#include "control/bfd/session.hpp"
#include "control/bfd/sockets.hpp"
#include "control/bfd/status.hpp"
#include "io/loop.hpp"

namespace fourmap::control::bfd {

class Driver {
 public:
  /// A session reads this many packets in each period. Linux drops those that then find no room.
  static constexpr unsigned packets_per_period = 50;
  static constexpr std::chrono::milliseconds input_period{100};

  using Reporter = std::function<void(const Report&)>;

  /// `loop` and `netlink` must outlive the driver.
  Driver(io::Loop& loop, host::Netlink& netlink, Neighbour neighbour, const SessionConfig& config,
         Reporter reporter);

  /// Also undoes `retire`. A session that is up stays up, unless its path changes.
  void configure(const SessionConfig& config);
  /// Tells the neighbour AdminDown for a few seconds, and then calls back.
  void retire(io::Callback done);
  /// Each time that it has a packet to read or send, the driver asks.
  void hold_down_while(std::function<bool()> hung) { hung_ = std::move(hung); }

  // A take-over. From `lend` or `inherit` on, the session outlasts a gap in both directions.
  /// Reads no more, but still sends. Empty if the session is down.
  std::optional<LentSession> lend();
  void inherit(LentSession session);
  /// The session is ours, and its ports are open. The next packet ends the patience.
  void settle();

 private:
  void check_path();
  void use_path(const Result<Path>& path);
  void watch_input();
  void read();
  void run();
  void note_state();
  void send_report();

  io::Loop& loop_;
  host::Netlink& netlink_;
  Neighbour neighbour_;
  SessionConfig config_;
  Reporter reporter_;
  std::function<bool()> hung_;
  Session session_;
  Report report_;
  bool lent_ = false;
  bool settling_ = false;

  std::optional<Sockets> sockets_;
  std::optional<io::Watch> watch_;
  Time period_ends_;
  unsigned read_in_period_ = 0;

  io::Timer session_timer_;
  io::Timer input_timer_;
  io::Timer path_timer_;
  io::Timer retirement_timer_;
};

}  // namespace fourmap::control::bfd
