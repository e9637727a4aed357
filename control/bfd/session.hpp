// One BFD session in Asynchronous mode and the Active role (RFC 5880 section 6.8). Packets and the
// time go in, and packets come out. There is no I/O in here.
#pragma once

#include <random>

#include "control/bfd/config.hpp"
#include "control/bfd/packet.hpp"

namespace fourmap::control::bfd {

using Time = std::chrono::steady_clock::time_point;

class Session {
 public:
  /// `discriminator` is random and not zero. It also seeds the jitter.
  Session(std::uint32_t discriminator, const Timers& timers);

  /// Goes on with another process's session, of which these were the last packets.
  Session(const Packet& ours, const Packet& theirs, const Timers& timers, Time now);

  /// For `time`, neither end gives up on the other. Detect Mult may change at any moment, with no
  /// Poll Sequence (RFC 5880 section 6.8.12).
  void be_patient(Time now, Interval time);
  void end_patience() { patient_until_ = {}; }
  /// What a periodic packet would say.
  [[nodiscard]] Packet packet() const;

  /// A session that is up changes over by a Poll Sequence, and stays up.
  void set_timers(const Timers& timers);
  /// AdminDown, and back (RFC 5880 section 6.8.16).
  void disable();
  void enable();
  /// Down, until the call with false (RFC 5880 sections 6.8.15 and 6.8.18). Unlike AdminDown, the
  /// neighbour takes it for a failure.
  void hold_down(bool held);

  /// A packet that came over several hops has passed no TTL check. So it can end a session that is
  /// up only if it has our discriminator, which nobody off the path knows.
  std::expected<void, Discard> receive(const Packet& packet, Time now, bool multihop = false);
  /// Takes the session down if the Detection Time has passed.
  void expire(Time now);
  /// The next packet that is due. Call it until there is none.
  std::optional<Packet> transmit(Time now);
  /// When `expire` or `transmit` next has something to do.
  [[nodiscard]] Time deadline() const;

  [[nodiscard]] State state() const { return state_; }
  /// Why it last went down.
  [[nodiscard]] Diagnostic diagnostic() const { return diagnostic_; }
  /// The neighbour's last packet.
  [[nodiscard]] const Packet& remote() const { return remote_; }
  [[nodiscard]] Interval transmit_interval() const;
  /// Zero while the neighbour is not heard.
  [[nodiscard]] Interval detection_time() const;

 private:
  struct Intervals {
    Interval tx;
    Interval rx;

    bool operator==(const Intervals&) const = default;
  };
  /// After the Final, a packet without one must come before the next Poll Sequence may begin.
  enum class Poll : std::uint8_t { none, awaiting_final, awaiting_other };

  void enter(State state, Diagnostic diagnostic);
  void follow_remote_state();
  void update_intervals();
  [[nodiscard]] Time next_transmission() const;
  [[nodiscard]] Time expiry() const;

  std::uint32_t discriminator_;
  Timers timers_;
  State state_ = State::down;
  bool held_down_ = false;
  Diagnostic diagnostic_ = Diagnostic::none;
  Intervals advertised_{};
  Intervals in_force_{};  ///< They differ only during a Poll Sequence.
  Poll poll_ = Poll::none;

  Packet remote_{.required_min_rx = Interval(1)};
  std::optional<Time> last_received_;
  Time patient_until_;

  bool owes_final_ = false;
  bool has_news_ = true;  ///< A packet goes out ahead of its time.
  Time last_sent_;
  std::minstd_rand random_;
  int jitter_percent_ = 0;
};

}  // namespace fourmap::control::bfd
