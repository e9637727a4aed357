// A routing netlink socket, and the building and reading of its messages, on libmnl.
#pragma once

#include <libmnl/libmnl.h>

#include <functional>
#include <memory>
#include <optional>

#include "net/prefix.hpp"

struct rtmsg;

namespace fourmap::control::host {

/// A request, which has room for a few addresses and numbers.
class Request {
 public:
  /// `header` is the fixed part for `type`, such as an `rtmsg`.
  template <class Header>
  Request(std::uint16_t type, int flags, const Header& header) {
    nlmsghdr* message = mnl_nlmsg_put_header(buffer_.data());
    message->nlmsg_type = type;
    message->nlmsg_flags = static_cast<std::uint16_t>(NLM_F_REQUEST | flags);
    std::memcpy(mnl_nlmsg_put_extra_header(message, sizeof header), &header, sizeof header);
  }

  Request& put(std::uint16_t type, net::ByteView value);
  Request& put(std::uint16_t type, std::uint32_t value);
  Request& put(std::uint16_t type, const net::IpAddress& value);

  [[nodiscard]] const nlmsghdr& message() const {
    return *reinterpret_cast<const nlmsghdr*>(buffer_.data());
  }

 private:
  alignas(nlmsghdr) std::array<std::uint8_t, 256> buffer_{};
};

/// A run of attributes. One that is missing or too short reads as empty.
class Attributes {
 public:
  explicit Attributes(net::ByteView bytes);

  [[nodiscard]] net::ByteView bytes(std::uint16_t type) const { return by_type_[type]; }
  [[nodiscard]] bool has(std::uint16_t type) const { return by_type_[type].data() != nullptr; }
  [[nodiscard]] Attributes nested(std::uint16_t type) const { return Attributes(bytes(type)); }
  template <class T>
  [[nodiscard]] T number(std::uint16_t type, T fallback = {}) const {
    return bytes(type).size() < sizeof(T) ? fallback : net::load_raw<T>(bytes(type).data());
  }
  /// Up to its NUL.
  [[nodiscard]] std::string text(std::uint16_t type) const;
  [[nodiscard]] std::optional<net::MacAddress> mac(std::uint16_t type) const;

 private:
  std::array<net::ByteView, 48> by_type_{};
};

/// Its length tells its family.
std::optional<net::IpAddress> to_address(net::ByteView bytes);
/// The destination of a route.
std::optional<net::IpPrefix> to_prefix(const rtmsg& header, net::ByteView address);
std::uint8_t family_of(const net::IpAddress& address);

/// The fixed part of a message, and the bytes after it. A message that is too short reads as zeros.
template <class Header>
std::pair<Header, net::ByteView> header_of(const nlmsghdr& message) {
  net::ByteReader reader({static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload(&message)),
                          mnl_nlmsg_get_payload_len(&message)});
  const net::ByteView fixed = reader.take(sizeof(Header));
  return {reader.ok() ? net::load_raw<Header>(fixed.data()) : Header{}, reader.rest()};
}

/// The fixed part of a message, and its attributes.
template <class Header>
std::pair<Header, Attributes> split(const nlmsghdr& message) {
  const auto [header, rest] = header_of<Header>(message);
  return {header, Attributes(rest)};
}

/// Messages one after another, as a datagram holds them.
class Messages {
 public:
  using Handler = std::function<void(const nlmsghdr&)>;

  /// Returns the copy, which is good until the next is added.
  nlmsghdr& add(const nlmsghdr& message);
  void add(const Request& request) { add(request.message()); }
  void for_each(const Handler& each) const;
  [[nodiscard]] bool empty() const { return bytes_.empty(); }
  [[nodiscard]] net::ByteView bytes() const { return bytes_; }

 private:
  net::Bytes bytes_;
};

class Netlink {
 public:
  using Handler = Messages::Handler;

  /// Some of the answer to a dump.
  struct Piece {
    Messages messages;
    bool last = false;
    int error = 0;  ///< EINTR if Linux changed meanwhile, so that some may be missing.
  };

  /// Joins the multicast `groups`.
  static Result<Netlink> open(std::span<const int> groups = {});

  [[nodiscard]] int fd() const { return mnl_socket_get_fd(socket_.get()); }

  /// Reads up to `most` datagrams that wait. Returns EAGAIN once there are no more, ENOBUFS if some
  /// were lost, and otherwise 0.
  int read(std::size_t most, const Handler& each);

  // These block.
  /// Asks `question`, or without one goes on with the last.
  Piece dump_some(const Request* question);
  /// Returns the error that cut the answer short, or 0.
  int dump(const Request& question, const Handler& each);
  /// Failures are logged, apart from making what is there, deleting what is gone, and using a link
  /// that has just been set down.
  void send(const Messages& requests);

 private:
  explicit Netlink(mnl_socket* socket) : socket_(socket, mnl_socket_close) {}
  int receive(int flags, const Handler& each);
  void send_datagram(net::ByteView bytes);

  std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket_;
  net::Bytes incoming_ = net::Bytes(std::size_t{64} * 1024);
};

}  // namespace fourmap::control::host
