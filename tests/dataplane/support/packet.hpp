// Builds packets for tests. It shares no code with the data plane, checksums included.
#pragma once

#include <optional>
#include <string_view>

#include "net/address.hpp"

namespace fourmap::test {

using net::Bytes;

/// An address of either family, also from text.
struct Host : net::IpAddress {
  using IpAddress::IpAddress;
  Host(const char* text) : IpAddress(net::IpAddress::parse(text).value()) {}
};

/// Each call returns a changed copy. The default is UDP with 8 bytes of data and a TTL of 64.
class Packet {
 public:
  Packet(const Host& source, const Host& destination);

  /// The same packet between other hosts, in their family.
  [[nodiscard]] Packet between(const Host& source, const Host& destination) const;
  [[nodiscard]] Packet ttl(int value) const;
  [[nodiscard]] Packet tos(int value) const;
  [[nodiscard]] Packet id(std::uint32_t value) const;
  [[nodiscard]] Packet df(bool value = true) const;
  [[nodiscard]] Packet options(Bytes bytes) const;
  /// Adds an IPv6 extension header; `body` follows its first two octets.
  [[nodiscard]] Packet extension(int type, const Bytes& body) const;
  /// The bytes from `offset` of the transport message, as a fragment. `size` may reach past its
  /// end.
  [[nodiscard]] Packet fragment(std::size_t offset, std::size_t size) const;

  [[nodiscard]] Packet udp(std::size_t data, int source_port = 1024) const;
  [[nodiscard]] Packet tcp(std::size_t data, int flags = 0x10, const Bytes& options = {}) const;
  /// ICMP or ICMPv6, by the family.
  [[nodiscard]] Packet icmp(int type, int code, std::uint32_t rest, const Bytes& body) const;
  [[nodiscard]] Packet echo(std::size_t data, bool request = true) const;
  /// With `checksum_at`, a checksum over the pseudo-header and the message is put there.
  [[nodiscard]] Packet carrying(int protocol, Bytes message,
                                std::optional<std::size_t> checksum_at = {}) const;
  /// Leaves the transport checksum zero.
  [[nodiscard]] Packet unchecked() const;

  [[nodiscard]] Bytes bytes() const;
  operator Bytes() const { return bytes(); }

 private:
  template <class Edit>
  Packet with(Edit edit) const;
  [[nodiscard]] Bytes addresses() const;
  [[nodiscard]] Bytes message() const;

  Host source_, destination_;
  int ttl_ = 64, tos_ = 0, protocol_ = 17;
  std::uint32_t id_ = 0;
  bool df_ = false;
  Bytes options_;
  std::vector<std::pair<int, Bytes>> extensions_;
  std::optional<std::pair<std::size_t, std::size_t>> fragment_;
  Bytes message_;
  std::optional<std::size_t> checksum_at_;
};

/// The value for a checksum field, by the plain loop of RFC 1071.
std::uint16_t plain_checksum(net::ByteView bytes);
/// Recomputes the header checksum of an IPv4 packet that a test has edited.
Bytes resealed(Bytes packet);
Bytes pattern(std::size_t size);
Bytes first(std::size_t size, Bytes bytes);
Bytes operator+(Bytes front, const Bytes& back);
/// An Ethernet frame to 02:00:00:00:00:01, of the type that the packet's version calls for.
Bytes frame(const Bytes& packet, std::initializer_list<int> vlans = {});
/// Of the Ethernet header with its tags, or of as much of it as is there.
std::size_t link_size(net::ByteView frame);

}  // namespace fourmap::test
