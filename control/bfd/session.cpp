#include "control/bfd/session.hpp"

#include <algorithm>
#include <utility>

namespace fourmap::control::bfd {
namespace {

/// RFC 5880 section 6.8.3.
constexpr Interval least_interval_unless_up = std::chrono::seconds(1);

}  // namespace

Session::Session(std::uint32_t discriminator, const Timers& timers)
    : discriminator_(discriminator), timers_(timers), random_(discriminator) {
  update_intervals();
}

Session::Session(const Packet& ours, const Packet& theirs, const Timers& timers, Time now)
    : discriminator_(ours.my_discriminator),
      timers_(timers),
      state_(ours.state),
      diagnostic_(ours.diagnostic),
      advertised_{ours.desired_min_tx, ours.required_min_rx},
      in_force_(advertised_),
      poll_(ours.poll ? Poll::awaiting_final : Poll::none),
      remote_(theirs),
      last_received_(now),
      random_(ours.my_discriminator) {
  update_intervals();
}

void Session::be_patient(Time now, Interval time) {
  patient_until_ = now + time;
  has_news_ = true;
}

void Session::set_timers(const Timers& timers) {
  timers_ = timers;
  update_intervals();
}

void Session::disable() { enter(State::admin_down, Diagnostic::administratively_down); }

void Session::enable() {
  if (state_ == State::admin_down) enter(State::down, diagnostic_);
}

void Session::hold_down(bool held) {
  held_down_ = held;
  if (held && state_ > State::down) enter(State::down, Diagnostic::forwarding_plane_reset);
}

void Session::enter(State state, Diagnostic diagnostic) {
  state_ = state;
  diagnostic_ = diagnostic;
  has_news_ = true;
  update_intervals();
}

/// RFC 5880 section 6.8.3.
void Session::update_intervals() {
  const Intervals wanted{timers_.interval, timers_.interval};
  if (state_ != State::up) {
    advertised_ = in_force_ = {std::max(wanted.tx, least_interval_unless_up), wanted.rx};
    poll_ = Poll::none;
  } else if (wanted != advertised_ && poll_ == Poll::none) {
    // We send more slowly, or expect packets sooner, only once the neighbour knows.
    advertised_ = wanted;
    in_force_ = {std::min(in_force_.tx, wanted.tx), std::max(in_force_.rx, wanted.rx)};
    poll_ = Poll::awaiting_final;
  }
}

std::expected<void, Discard> Session::receive(const Packet& packet, Time now, bool multihop) {
  if (packet.your_discriminator == 0) {
    if (multihop && state_ == State::up) return std::unexpected(Discard::missing_discriminator);
  } else if (packet.your_discriminator != discriminator_) {
    return std::unexpected(Discard::wrong_discriminator);
  }
  remote_ = packet;
  last_received_ = now;
  if (poll_ == Poll::awaiting_final && packet.final) {
    in_force_ = advertised_;
    poll_ = Poll::awaiting_other;
  } else if (poll_ == Poll::awaiting_other && !packet.final) {
    poll_ = Poll::none;
    update_intervals();
  }
  if (state_ == State::admin_down) return {};
  if (!held_down_) follow_remote_state();
  owes_final_ |= packet.poll;
  return {};
}

/// RFC 5880 section 6.2.
void Session::follow_remote_state() {
  using enum State;
  const State remote = remote_.state;
  if (remote == admin_down || (remote == down && state_ == up)) {
    if (state_ != down) enter(down, Diagnostic::neighbour_signalled_down);
  } else if (state_ == down && remote == down) {
    enter(init, diagnostic_);
  } else if ((state_ == down && remote == init) || (state_ == init && remote != down)) {
    enter(up, Diagnostic::none);
  }
}

void Session::expire(Time now) {
  if (now < expiry()) return;
  last_received_.reset();
  // A neighbour that asked for no packets, and then restarted, must hear from us again.
  remote_ = {.control_plane_independent = remote_.control_plane_independent,
             .required_min_rx = Interval(1)};
  if (state_ > State::down) enter(State::down, Diagnostic::detection_time_expired);
}

/// RFC 5880 section 6.8.7.
std::optional<Packet> Session::transmit(Time now) {
  const bool final = std::exchange(owes_final_, false);
  if (!final) {
    if (!std::exchange(has_news_, false) && now < next_transmission()) return std::nullopt;
    last_sent_ = now;
    jitter_percent_ = std::uniform_int_distribution(timers_.multiplier == 1 ? 10 : 0, 25)(random_);
  }
  Packet next = packet();
  next.poll &= !final;
  next.final = final;
  if (now < patient_until_) {
    const std::int64_t intervals = (patient_until_ - now) / transmit_interval();
    next.multiplier = std::clamp<std::int64_t>(intervals, timers_.multiplier, UINT8_MAX);
  }
  return next;
}

Packet Session::packet() const {
  return Packet{.state = state_,
                .diagnostic = diagnostic_,
                .poll = poll_ == Poll::awaiting_final,
                .multiplier = timers_.multiplier,
                .my_discriminator = discriminator_,
                .your_discriminator = remote_.my_discriminator,
                .desired_min_tx = advertised_.tx,
                .required_min_rx = advertised_.rx};
}

Time Session::next_transmission() const {
  const bool on_demand = remote_.demand && state_ == State::up && remote_.state == State::up &&
                         poll_ != Poll::awaiting_final;
  if (on_demand || remote_.required_min_rx == Interval::zero()) return Time::max();
  return last_sent_ + transmit_interval() * (100 - jitter_percent_) / 100;
}

Time Session::expiry() const {
  return last_received_ ? std::max(*last_received_ + detection_time(), patient_until_)
                        : Time::max();
}

Time Session::deadline() const {
  return has_news_ || owes_final_ ? Time() : std::min(next_transmission(), expiry());
}

Interval Session::transmit_interval() const {
  return std::max(in_force_.tx, remote_.required_min_rx);
}

/// RFC 5880 section 6.8.4.
Interval Session::detection_time() const {
  return remote_.multiplier * std::max(in_force_.rx, remote_.desired_min_tx);
}

}  // namespace fourmap::control::bfd
