#include "tests/dataplane/support/packet.hpp"

#include <algorithm>

namespace fourmap::test {
namespace {

constexpr int icmp4 = 1, icmp6 = 58, fragment_header = 44;

void put16(Bytes& bytes, std::size_t at, std::size_t value) {
  net::ByteWriter(bytes).patch<std::uint16_t>(at, value);
}

}  // namespace

std::uint16_t plain_checksum(net::ByteView bytes) {
  std::uint32_t sum = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    sum += i % 2 == 0 ? bytes[i] << 8 : bytes[i];
    if (sum > 0xffff) sum -= 0xffff;
  }
  return static_cast<std::uint16_t>(~sum);
}

Bytes resealed(Bytes packet) {
  put16(packet, 10, 0);
  put16(packet, 10, plain_checksum(first((packet[0] & 15U) * 4, packet)));
  return packet;
}

Bytes pattern(std::size_t size) {
  Bytes bytes(size);
  for (std::size_t i = 0; i < size; ++i) bytes[i] = static_cast<std::uint8_t>(i % 251 + 1);
  return bytes;
}

Bytes first(std::size_t size, Bytes bytes) {
  bytes.resize(std::min(size, bytes.size()));
  return bytes;
}

Bytes operator+(Bytes front, const Bytes& back) {
  net::ByteWriter(front).bytes(back);
  return front;
}

Bytes frame(const Bytes& packet, std::initializer_list<int> vlans) {
  Bytes out{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 9};
  net::ByteWriter writer(out);
  for (const int vlan : vlans) writer.u16(0x8100).u16(vlan);
  writer.u16(!packet.empty() && packet[0] >> 4 == 6 ? 0x86dd : 0x0800).bytes(packet);
  return out;
}

std::size_t link_size(net::ByteView frame) {
  const auto is_tag = [](std::uint16_t type) {
    return type == 0x8100 || type == 0x88a8 || type == 0x9100;
  };
  std::size_t size = 14;
  while (size <= frame.size() && is_tag(net::load<std::uint16_t>(&frame[size - 2]))) size += 4;
  return std::min(size, frame.size());
}

Packet::Packet(const Host& source, const Host& destination)
    : source_(source), destination_(destination) {
  *this = udp(8);
}

template <class Edit>
Packet Packet::with(Edit edit) const {
  Packet copy = *this;
  edit(copy);
  return copy;
}

Packet Packet::between(const Host& source, const Host& destination) const {
  return with([&](Packet& p) { p.source_ = source, p.destination_ = destination; });
}

Packet Packet::ttl(int value) const {
  return with([&](Packet& p) { p.ttl_ = value; });
}

Packet Packet::tos(int value) const {
  return with([&](Packet& p) { p.tos_ = value; });
}

Packet Packet::id(std::uint32_t value) const {
  return with([&](Packet& p) { p.id_ = value; });
}

Packet Packet::df(bool value) const {
  return with([&](Packet& p) { p.df_ = value; });
}

Packet Packet::options(Bytes bytes) const {
  bytes.resize((bytes.size() + 3) / 4 * 4);
  return with([&](Packet& p) { p.options_ = bytes; });
}

Packet Packet::extension(int type, const Bytes& body) const {
  return with([&](Packet& p) { p.extensions_.emplace_back(type, body); });
}

Packet Packet::fragment(std::size_t offset, std::size_t size) const {
  return with([&](Packet& p) { p.fragment_ = {offset, size}; });
}

Packet Packet::udp(std::size_t data, int source_port) const {
  Bytes header;
  net::ByteWriter(header).u16(source_port).u16(7).u16(8 + data).u16(0);
  return carrying(17, header + pattern(data), 6);
}

Packet Packet::tcp(std::size_t data, int flags, const Bytes& options) const {
  Bytes header;
  net::ByteWriter writer(header);
  writer.u16(1024).u16(80).u32(1).u32(2).u8((20 + options.size()) * 4).u8(flags).u16(512).u32(0);
  return carrying(6, header + options + pattern(data), 16);
}

Packet Packet::icmp(int type, int code, std::uint32_t rest, const Bytes& body) const {
  Bytes header;
  net::ByteWriter(header).u8(type).u8(code).u16(0).u32(rest);
  return carrying(source_.ipv4() != nullptr ? icmp4 : icmp6, header + body, 2);
}

Packet Packet::echo(std::size_t data, bool request) const {
  const int type = source_.ipv4() != nullptr ? (request ? 8 : 0) : (request ? 128 : 129);
  return icmp(type, 0, 0x12340001, pattern(data));
}

Packet Packet::carrying(int protocol, Bytes message, std::optional<std::size_t> checksum_at) const {
  return with([&](Packet& p) {
    p.protocol_ = protocol;
    p.message_ = std::move(message);
    p.checksum_at_ = checksum_at;
  });
}

Packet Packet::unchecked() const {
  return with([](Packet& p) { p.checksum_at_.reset(); });
}

Bytes Packet::addresses() const {
  Bytes out;
  for (const Host& host : {source_, destination_}) {
    if (host.ipv4() != nullptr) net::ByteWriter(out).u32(host.ipv4()->value);
    if (host.ipv6() != nullptr) net::ByteWriter(out).bytes(host.ipv6()->bytes);
  }
  return out;
}

Bytes Packet::message() const {
  Bytes out = message_;
  if (!checksum_at_) return out;
  Bytes pseudo_header = addresses();
  net::ByteWriter(pseudo_header).u16(protocol_).u16(out.size());
  const std::uint16_t checksum = plain_checksum(protocol_ == icmp4 ? out : pseudo_header + out);
  put16(out, *checksum_at_,
        checksum == 0 && (protocol_ == 17 || protocol_ == 136) ? 0xffff : checksum);
  return out;
}

Bytes Packet::bytes() const {
  Bytes payload = message();
  const auto [offset, size] = fragment_.value_or(std::pair{0, payload.size()});
  const bool more = offset + size < payload.size();
  payload.erase(payload.begin(), payload.begin() + static_cast<std::ptrdiff_t>(offset));
  payload = first(size, payload);

  Bytes out;
  net::ByteWriter writer(out);
  if (source_.ipv4() != nullptr) {
    const std::size_t header_size = 20 + options_.size();
    writer.u8(0x40 + header_size / 4).u8(tos_).u16(header_size + payload.size()).u16(id_);
    writer.u16((df_ ? 0x4000 : 0) | (more ? 0x2000 : 0) | offset / 8).u8(ttl_).u8(protocol_).u16(0);
    return resealed(out + addresses() + options_ + payload);
  }

  auto extensions = extensions_;
  if (fragment_) {
    net::ByteWriter(extensions.emplace_back(fragment_header, Bytes{}).second)
        .u16(offset | (more ? 1 : 0))
        .u32(id_);
  }
  int next = protocol_;
  std::ranges::reverse(extensions);
  for (const auto& [type, body] : extensions) {
    Bytes header;
    net::ByteWriter(header).u8(std::exchange(next, type)).u8(body.size() / 8);
    payload = header + body + payload;
  }
  writer.u32(6U << 28 | tos_ << 20).u16(payload.size()).u8(next).u8(ttl_);
  return out + addresses() + payload;
}

}  // namespace fourmap::test
