#include "control/bgp/wire/message.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "net/text.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr std::size_t marker_size = 16;

struct BodySize {
  std::size_t least;
  std::size_t most;
};

/// By message type, from 1. OPEN and KEEPALIVE are never extended (RFC 8654 section 4).
constexpr std::array<BodySize, 5> body_sizes{{
    {10, ordinary_message_limit - header_size},
    {4, extended_message_limit},
    {2, extended_message_limit},
    {0, 0},
    {4, extended_message_limit},
}};

constexpr auto error_names = std::to_array<std::pair<Error, std::string_view>>({
    {Error::not_synchronised, "connection not synchronised"},
    {Error::bad_message_length, "bad message length"},
    {Error::bad_message_type, "bad message type"},
    {Error::malformed_open, "malformed OPEN"},
    {Error::unsupported_version, "unsupported version"},
    {Error::bad_peer_as, "bad peer AS"},
    {Error::bad_identifier, "bad BGP identifier"},
    {Error::unsupported_parameter, "unsupported optional parameter"},
    {Error::unacceptable_hold_time, "unacceptable hold time"},
    {Error::unsupported_capability, "unsupported capability"},
    {Error::malformed_attribute_list, "malformed attribute list"},
    {Error::unrecognised_well_known_attribute, "unrecognised well-known attribute"},
    {Error::optional_attribute_error, "optional attribute error"},
    {Error::invalid_network_field, "invalid network field"},
    {Error::hold_timer_expired, "hold timer expired"},
    {Error::unexpected_in_open_sent, "unexpected message in OpenSent"},
    {Error::unexpected_in_open_confirm, "unexpected message in OpenConfirm"},
    {Error::unexpected_in_established, "unexpected message in Established"},
    {Error::prefix_limit_reached, "prefix limit reached"},
    {Error::administrative_shutdown, "administrative shutdown"},
    {Error::peer_deconfigured, "peer de-configured"},
    {Error::administrative_reset, "administrative reset"},
    {Error::connection_rejected, "connection rejected"},
    {Error::configuration_changed, "configuration changed"},
    {Error::connection_collision, "connection collision"},
    {Error::bfd_down, "BFD down"},
    {Error::send_hold_timer_expired, "send hold timer expired"},
});

}  // namespace

Notification Notification::shutdown(std::string_view message) {
  Notification cease{Error::administrative_shutdown, {message.begin(), message.end()}};
  if (!message.empty()) cease.data.insert(cease.data.begin(), message.size());
  return cease;
}

Notification Notification::decode(net::ByteView body) {
  net::ByteReader reader(body);
  const auto error = static_cast<Error>(reader.u16());
  return {error, {reader.rest().begin(), reader.rest().end()}};
}

void Notification::encode(net::Bytes& out) const {
  constexpr std::size_t room = ordinary_message_limit - header_size - sizeof error;
  net::Bytes body;
  net::ByteWriter(body)
      .u16(std::to_underlying(error))
      .bytes(net::ByteView(data).first(std::min(data.size(), room)));
  append_message(out, MessageType::notification, body);
}

std::string Notification::to_string() const {
  const auto* named = std::ranges::find(error_names, error, [](auto& row) { return row.first; });
  const unsigned number = std::to_underlying(error);
  std::string text = fmt::format("{} ({}/{})", named == error_names.end() ? "error" : named->second,
                                 number >> 8, number & 0xff);
  if (error == Error::administrative_shutdown || error == Error::administrative_reset) {
    // RFC 9003: the other operator may have left a note.
    net::ByteReader reader(data);
    const net::ByteView note = reader.take(reader.u8());
    if (!note.empty()) text += ": " + net::printable(std::string(note.begin(), note.end()), 255);
  }
  return text;
}

Decoded<std::optional<Message>> next_message(net::ByteView stream, std::size_t size_limit) {
  if (stream.size() < header_size) return std::nullopt;
  net::ByteReader reader(stream);
  if (!std::ranges::all_of(reader.take(marker_size), [](auto octet) { return octet == 0xff; })) {
    return refuse(Error::not_synchronised);
  }
  const std::size_t size = reader.u16();
  const std::uint8_t type = reader.u8();
  const auto bad_length = [&] {
    return refuse(Error::bad_message_length, {stream[marker_size], stream[marker_size + 1]});
  };
  if (size < header_size || size > size_limit) return bad_length();
  if (type == 0 || type > body_sizes.size()) return refuse(Error::bad_message_type, {type});
  const std::size_t body_size = size - header_size;
  const auto [least, most] = body_sizes[type - 1];
  if (body_size < least || body_size > most) return bad_length();
  if (stream.size() < size) return std::nullopt;
  return Message{static_cast<MessageType>(type), reader.take(body_size)};
}

void append_message(net::Bytes& out, MessageType type, net::ByteView body) {
  out.insert(out.end(), marker_size, 0xff);
  net::ByteWriter(out)
      .u16(static_cast<std::uint16_t>(header_size + body.size()))
      .u8(std::to_underlying(type))
      .bytes(body);
}

}  // namespace fourmap::control::bgp
