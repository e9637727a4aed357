// One BGP connection from its OPEN to its end (RFC 4271 section 8), with no I/O and no clock: bytes
// and the time go in, and events and bytes come out.
#pragma once

#include <variant>

#include "control/bgp/time.hpp"
#include "control/bgp/wire/open.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

class Session {
 public:
  enum class State : std::uint8_t { open_sent, open_confirm, established, closed };

  /// The peer's OPEN is acceptable. The caller looks for a collision, then confirms or closes.
  struct Opened {};
  struct Established {};
  struct Refresh {
    Family family;
  };
  using Event = std::variant<std::monostate, Opened, Established, Refresh, Update>;

  struct Step {
    std::size_t consumed = 0;  ///< 0 until a whole message is there.
    Event event;
  };

  /// Sends `local`.
  Session(const Open& local, std::uint32_t peer_asn, const Numbers& numbers, Time now);

  /// Takes the first message of `stream`.
  Step receive(net::ByteView stream, Time now);
  void confirm(Time now);
  /// Messages have come that wait for their turn, so the peer is not silent.
  void heard(Time now) { last_heard_ = now; }
  /// Runs the timers. Call it a few times a second.
  void tick(Time now);
  /// Sends the NOTIFICATION. `detail` is for our own log.
  void close(const Notification& notification, std::string_view detail = {});

  [[nodiscard]] net::Bytes take_output() { return std::exchange(output_, {}); }
  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] const std::string& close_reason() const { return close_reason_; }
  [[nodiscard]] const Open& local() const { return local_; }

  /// These hold from `Opened` on.
  [[nodiscard]] const Open& remote() const { return remote_; }
  [[nodiscard]] const Dialect& inbound() const { return inbound_; }
  [[nodiscard]] const Dialect& outbound() const { return outbound_; }
  [[nodiscard]] std::chrono::seconds hold_time() const { return hold_time_; }
  /// Which connection of two survives: true for the one that we made (RFC 6286 section 2.3).
  [[nodiscard]] bool wins_collision() const;

 private:
  Event handle(const Message& message);
  Event handle_open(net::ByteView body);
  void send_keepalive(Time now);

  Open local_;
  Open remote_;
  std::uint32_t peer_asn_;
  Dialect inbound_;
  Dialect outbound_;
  State state_ = State::open_sent;
  std::chrono::seconds hold_time_;
  Time last_heard_;
  Time next_keepalive_ = Time::max();
  bool overdue_ = false;
  net::Bytes output_;
  std::string close_reason_;
};

}  // namespace fourmap::control::bgp
