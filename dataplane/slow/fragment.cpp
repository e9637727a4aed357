#include "dataplane/slow/fragment.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

constexpr std::size_t max_options = 40;

/// The options that later fragments repeat (RFC 791 section 3.1), padded to whole words.
net::ByteView copied_options(net::ByteView options, std::span<std::uint8_t> zeroed) {
  constexpr std::uint8_t copied = 0x80;
  std::size_t size = 0;
  for (auto option = next_option(options); option && !option->empty();
       option = next_option(options)) {
    if (((*option)[0] & copied) == 0) continue;
    std::ranges::copy(*option, zeroed.subspan(size).begin());
    size += option->size();
  }
  return zeroed.first((size + 3) & ~std::size_t{3});
}

/// How much of `rest` goes into a fragment with this much `room`.
net::ByteView take(net::ByteView& rest, std::size_t room) {
  const std::size_t size = rest.size() <= room ? rest.size() : room & ~std::size_t{7};
  return std::exchange(rest, rest.subspan(size)).first(size);
}

bool emit(const Departure& departure, net::ByteView headers, net::ByteView payload, bool last) {
  return departure.sink.send({.port = departure.link.port,
                              .link = departure.link.view(),
                              .headers = headers,
                              .payload = payload,
                              .outcome = last ? departure.outcome : std::nullopt});
}

}  // namespace

OrDrop<> send(const Departure& departure, const Ipv4Output& packet, const Ipv6Output* tunnel) {
  const std::size_t outer = tunnel != nullptr ? ipv6::size : 0;
  if (outer + packet.header.total_length > departure.mtu) departure.sink.count(Event::fragmented);

  std::array<std::uint8_t, ipv6::size + ipv4::size + max_options> headers{};
  std::array<std::uint8_t, max_options> later_options{};
  net::ByteView options = packet.options;
  net::ByteView rest = packet.payload;
  for (std::size_t offset = 0;; offset = packet.payload.size() - rest.size()) {
    const std::size_t header_size = ipv4::size + options.size();
    const net::ByteView piece = take(rest, departure.mtu - outer - header_size);
    Ipv4Header header = packet.header;
    header.total_length = static_cast<std::uint16_t>(header_size + piece.size());
    header.fragment += offset / 8;
    if (!rest.empty()) header.fragment |= ipv4::more_fragments;
    write_header(&headers[outer], header, options);
    if (tunnel != nullptr) {
      Ipv6Output carrier = *tunnel;
      carrier.payload = {.protocol = protocol::ipv4, .length = header.total_length};
      carrier.write_headers(headers);
    }
    if (!emit(departure, std::span(headers).first(outer + header_size), piece, rest.empty())) {
      return Dropped(Drop::no_buffer);
    }
    if (rest.empty()) return {};
    if (offset == 0) options = copied_options(options, later_options);
  }
}

OrDrop<> send(const Departure& departure, const Ipv6Output& packet) {
  const bool fits = size_of(packet) <= departure.mtu;
  if (!fits) departure.sink.count(Event::fragmented);

  std::array<std::uint8_t, Ipv6Output::max_header_size> headers{};
  Ipv6Output part = packet;
  net::ByteView rest = packet.payload.bytes;
  do {
    const net::ByteView piece = take(rest, fits ? rest.size() : departure.mtu - headers.size());
    part.payload.length = piece.size();
    part.payload.fragment.more = !rest.empty() || packet.payload.fragment.more;
    if (!emit(departure, part.write_headers(headers), piece, rest.empty())) {
      return Dropped(Drop::no_buffer);
    }
    part.payload.fragment.offset += piece.size();
  } while (!rest.empty());
  return {};
}

}  // namespace fourmap::dataplane
