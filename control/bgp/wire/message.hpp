// The framing of BGP messages (RFC 4271 section 4.1), and NOTIFICATION.
#pragma once

#include <expected>
#include <optional>
#include <string>

#include "net/bytes.hpp"

namespace fourmap::control::bgp {

inline constexpr std::size_t header_size = 19;
inline constexpr std::size_t ordinary_message_limit = 4096;
inline constexpr std::size_t extended_message_limit = 65535;  ///< RFC 8654

enum class MessageType : std::uint8_t { open = 1, update, notification, keepalive, route_refresh };

/// The error code of a NOTIFICATION in the upper octet, and its subcode in the lower.
enum class Error : std::uint16_t {
  not_synchronised = 0x0101,
  bad_message_length = 0x0102,
  bad_message_type = 0x0103,
  malformed_open = 0x0200,
  unsupported_version = 0x0201,
  bad_peer_as = 0x0202,
  bad_identifier = 0x0203,
  unsupported_parameter = 0x0204,
  unacceptable_hold_time = 0x0206,
  unsupported_capability = 0x0207,
  malformed_attribute_list = 0x0301,
  unrecognised_well_known_attribute = 0x0302,
  optional_attribute_error = 0x0309,
  invalid_network_field = 0x030a,
  hold_timer_expired = 0x0400,
  unexpected_in_open_sent = 0x0501,
  unexpected_in_open_confirm = 0x0502,
  unexpected_in_established = 0x0503,
  prefix_limit_reached = 0x0601,
  administrative_shutdown = 0x0602,
  peer_deconfigured = 0x0603,
  administrative_reset = 0x0604,
  connection_rejected = 0x0605,
  configuration_changed = 0x0606,
  connection_collision = 0x0607,
  bfd_down = 0x060a,  ///< RFC 9384
  send_hold_timer_expired = 0x0800,
};

struct Notification {
  Error error = Error::administrative_shutdown;
  net::Bytes data;

  /// An administrative shutdown, with a message of up to 255 bytes for the operator (RFC 9003).
  static Notification shutdown(std::string_view message);
  static Notification decode(net::ByteView body);
  void encode(net::Bytes& out) const;
  [[nodiscard]] std::string to_string() const;
};

/// A value, or the NOTIFICATION that answers bad input.
template <class T>
using Decoded = std::expected<T, Notification>;

[[nodiscard]] inline std::unexpected<Notification> refuse(Error error, net::Bytes data = {}) {
  return std::unexpected(Notification{error, std::move(data)});
}

struct Message {
  MessageType type = MessageType::keepalive;
  net::ByteView body;

  [[nodiscard]] std::size_t size() const { return header_size + body.size(); }
};

/// The message at the start of `stream`, or nothing if it has not arrived in full.
Decoded<std::optional<Message>> next_message(net::ByteView stream, std::size_t size_limit);

void append_message(net::Bytes& out, MessageType type, net::ByteView body = {});

}  // namespace fourmap::control::bgp
