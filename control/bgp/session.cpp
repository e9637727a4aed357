#include "control/bgp/session.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

/// The "large value" of RFC 4271 section 8.2.2.
constexpr std::chrono::seconds open_wait = 4min;

}  // namespace

Session::Session(const Open& local, std::uint32_t peer_asn, const Numbers& numbers, Time now)
    : local_(local),
      peer_asn_(peer_asn),
      inbound_{.numbers = numbers},
      hold_time_(open_wait),
      last_heard_(now) {
  local_.encode(output_, numbers);
}

Session::Step Session::receive(net::ByteView stream, Time now) {
  if (state_ == State::closed) return {stream.size()};
  const auto message = next_message(stream, inbound_.size_limit);
  if (!message) {
    close(message.error());
    return {stream.size()};
  }
  if (!*message) return {};
  last_heard_ = now;
  return {(*message)->size(), handle(**message)};
}

Session::Event Session::handle(const Message& message) {
  const auto unexpected = [&](Error error) {
    close({error, {std::to_underlying(message.type)}});  // RFC 6608
    return Event{};
  };
  if (message.type == MessageType::notification) {
    state_ = State::closed;
    close_reason_ = "received " + Notification::decode(message.body).to_string();
    return {};
  }
  if (state_ == State::open_sent) {
    if (message.type != MessageType::open) return unexpected(Error::unexpected_in_open_sent);
    return handle_open(message.body);
  }
  if (state_ == State::open_confirm) {
    if (message.type != MessageType::keepalive)
      return unexpected(Error::unexpected_in_open_confirm);
    state_ = State::established;
    return Established{};
  }
  if (message.type == MessageType::open) return unexpected(Error::unexpected_in_established);
  if (message.type == MessageType::route_refresh) {
    const auto family = decode_route_refresh(message.body, inbound_.numbers);
    if (family && inbound_.families[*family]) return Refresh{*family};
  }
  if (message.type == MessageType::update) {
    Update update = Update::decode(message.body, inbound_);
    if (update.fault.outcome == Outcome::session_reset) {
      close(update.fault.notification, update.fault.reason);
    }
    return update;
  }
  return {};
}

Session::Event Session::handle_open(net::ByteView body) {
  const Numbers numbers = inbound_.numbers;
  const auto open = Open::decode(body, numbers);
  if (!open) {
    close(open.error());
  } else if (open->asn != peer_asn_) {
    close({Error::bad_peer_as}, fmt::format("it says AS {}, not {}", open->asn, peer_asn_));
  } else if (open->identifier.value == 0 ||
             (open->asn == local_.asn && open->identifier == local_.identifier)) {
    close({Error::bad_identifier}, open->identifier.to_string());
  } else if (open->hold_time == 1 || open->hold_time == 2) {
    close({Error::unacceptable_hold_time});
  } else if (negotiate(local_, *open, numbers).families == FamilySet{}) {
    close({Error::unsupported_capability, family_capabilities(local_.families, numbers)},
          "no address family in common");
  } else {
    remote_ = *open;
    inbound_ = negotiate(remote_, local_, numbers);
    outbound_ = negotiate(local_, remote_, numbers);
    hold_time_ = std::chrono::seconds(std::min(local_.hold_time, remote_.hold_time));
    return Opened{};
  }
  return {};
}

void Session::confirm(Time now) {
  state_ = State::open_confirm;
  send_keepalive(now);
}

void Session::send_keepalive(Time now) {
  append_message(output_, MessageType::keepalive);
  if (hold_time_ != 0s) next_keepalive_ = now + hold_time_ / 3;
}

void Session::tick(Time now) {
  if (state_ == State::closed) return;
  if (now >= next_keepalive_) send_keepalive(now);
  const auto limit = hold_time_ == 0s && state_ != State::established ? open_wait : hold_time_;
  // The silence may be our own, after a long piece of work. So it takes two ticks in a row, between
  // which the socket is read.
  const bool was_overdue = std::exchange(overdue_, limit != 0s && now - last_heard_ >= limit);
  if (was_overdue && overdue_) close({Error::hold_timer_expired});
}

void Session::close(const Notification& notification, std::string_view detail) {
  if (state_ == State::closed) return;
  state_ = State::closed;
  notification.encode(output_);
  close_reason_ = fmt::format("sent {}{}{}", notification, detail.empty() ? "" : ": ", detail);
}

bool Session::wins_collision() const {
  return std::pair(local_.identifier, local_.asn) > std::pair(remote_.identifier, remote_.asn);
}

}  // namespace fourmap::control::bgp
