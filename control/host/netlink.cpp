#include "control/host/netlink.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>

#include "io/fd.hpp"
#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

/// Small enough that the errors for all of it fit the socket's buffer.
constexpr std::size_t most_outgoing = std::size_t{8} * 1024;
/// About two thousand routes.
constexpr std::size_t piece_size = std::size_t{128} * 1024;

void for_each_message(net::ByteView bytes, const Messages::Handler& each) {
  auto left = static_cast<int>(bytes.size());
  for (const auto* message = reinterpret_cast<const nlmsghdr*>(bytes.data());
       mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
    each(*message);
  }
}

/// For NLMSG_ERROR and NLMSG_DONE, which both begin with it.
int error_of(const nlmsghdr& message) { return -split<int>(message).first; }

}  // namespace

Request& Request::put(std::uint16_t type, net::ByteView value) {
  auto* message = reinterpret_cast<nlmsghdr*>(buffer_.data());
  if (!mnl_attr_put_check(message, buffer_.size(), type, value.size(), value.data())) {
    throw std::length_error("a netlink request is too long");
  }
  return *this;
}

Request& Request::put(std::uint16_t type, std::uint32_t value) {
  return put(type, std::bit_cast<std::array<std::uint8_t, sizeof value>>(value));
}

Request& Request::put(std::uint16_t type, const net::IpAddress& value) {
  return value.ipv4() != nullptr ? put(type, value.ipv4()->to_bytes())
                                 : put(type, value.ipv6()->to_bytes());
}

Attributes::Attributes(net::ByteView bytes) {
  const auto* attribute = reinterpret_cast<const nlattr*>(bytes.data());
  for (auto left = static_cast<int>(bytes.size()); mnl_attr_ok(attribute, left);
       attribute = mnl_attr_next(attribute)) {
    left -= MNL_ALIGN(attribute->nla_len);
    if (const std::uint16_t type = mnl_attr_get_type(attribute); type < by_type_.size()) {
      by_type_[type] = {static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)),
                        mnl_attr_get_payload_len(attribute)};
    }
  }
}

std::string Attributes::text(std::uint16_t type) const {
  return {bytes(type).begin(), std::ranges::find(bytes(type), 0)};
}

std::optional<net::MacAddress> Attributes::mac(std::uint16_t type) const {
  net::MacAddress mac;
  if (bytes(type).size() != mac.bytes.size()) return std::nullopt;
  std::ranges::copy(bytes(type), mac.bytes.begin());
  return mac;
}

std::optional<net::IpAddress> to_address(net::ByteView bytes) {
  if (bytes.size() * 8 == net::Ipv4Address::bits) return net::Ipv4Address::from_bytes(bytes);
  if (bytes.size() * 8 == net::Ipv6Address::bits) return net::Ipv6Address::from_bytes(bytes);
  return std::nullopt;
}

std::optional<net::IpPrefix> to_prefix(const rtmsg& header, net::ByteView address) {
  if (header.rtm_family == AF_INET && header.rtm_dst_len <= net::Ipv4Address::bits) {
    return net::Ipv4Prefix::containing(net::Ipv4Address::from_bytes(address), header.rtm_dst_len);
  }
  if (header.rtm_family == AF_INET6 && header.rtm_dst_len <= net::Ipv6Address::bits) {
    return net::Ipv6Prefix::containing(net::Ipv6Address::from_bytes(address), header.rtm_dst_len);
  }
  return std::nullopt;
}

std::uint8_t family_of(const net::IpAddress& address) {
  return address.ipv4() != nullptr ? AF_INET : AF_INET6;
}

nlmsghdr& Messages::add(const nlmsghdr& message) {
  const std::size_t start = bytes_.size();
  bytes_.resize(start + MNL_ALIGN(message.nlmsg_len));
  return *static_cast<nlmsghdr*>(std::memcpy(&bytes_[start], &message, message.nlmsg_len));
}

void Messages::for_each(const Handler& each) const { for_each_message(bytes_, each); }

Result<Netlink> Netlink::open(std::span<const int> groups) {
  mnl_socket* socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
  if (socket == nullptr) return fail("cannot open a netlink socket: {}", io::error_text());
  Netlink netlink(socket);
  if (mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) != 0) {
    return fail("cannot bind a netlink socket: {}", io::error_text());
  }
  int on = 1;  // With strict checks, Linux filters dumps by table and protocol.
  mnl_socket_setsockopt(socket, NETLINK_GET_STRICT_CHK, &on, sizeof on);
  for (int group : groups) {
    if (mnl_socket_setsockopt(socket, NETLINK_ADD_MEMBERSHIP, &group, sizeof group) != 0) {
      return fail("cannot join netlink group {}: {}", group, io::error_text());
    }
  }
  return netlink;
}

int Netlink::receive(int flags, const Handler& each) {
  ssize_t size = 0;
  sockaddr_nl sender{};
  socklen_t sender_size = sizeof sender;
  do {
    size = recvfrom(fd(), incoming_.data(), incoming_.size(), flags,
                    reinterpret_cast<sockaddr*>(&sender), &sender_size);
  } while (size < 0 && errno == EINTR);
  if (size < 0) return errno;
  if (sender.nl_pid != 0) return 0;  // Not the kernel.
  for_each_message(std::span(incoming_).first(size), each);
  return 0;
}

Netlink::Piece Netlink::dump_some(const Request* question) {
  if (question != nullptr &&
      mnl_socket_sendto(socket_.get(), &question->message(), question->message().nlmsg_len) < 0) {
    return {.last = true, .error = errno};
  }
  Piece piece;
  while (!piece.last && piece.messages.bytes().size() < piece_size) {
    const int error = receive(0, [&](const nlmsghdr& message) {
      if ((message.nlmsg_flags & NLM_F_DUMP_INTR) != 0) piece.error = EINTR;
      piece.last = message.nlmsg_type == NLMSG_DONE || message.nlmsg_type == NLMSG_ERROR;
      if (!piece.last) piece.messages.add(message);
      if (piece.last && error_of(message) != 0) piece.error = error_of(message);
    });
    if (error != 0) return {.last = true, .error = error};
  }
  return piece;
}

int Netlink::dump(const Request& question, const Handler& each) {
  for (Piece piece = dump_some(&question);; piece = dump_some(nullptr)) {
    piece.messages.for_each(each);
    if (piece.last) return piece.error;
  }
}

int Netlink::read(std::size_t most, const Handler& each) {
  int error = 0;
  for (; most > 0 && error == 0; --most) error = receive(MSG_DONTWAIT, each);
  return error;
}

void Netlink::send(const Messages& requests) {
  net::ByteView rest = requests.bytes();
  std::size_t size = 0;
  requests.for_each([&](const nlmsghdr& message) {
    size += MNL_ALIGN(message.nlmsg_len);
    if (size < most_outgoing && size < rest.size()) return;
    send_datagram(rest.first(size));
    rest = rest.subspan(std::exchange(size, 0));
  });
}

void Netlink::send_datagram(net::ByteView bytes) {
  if (mnl_socket_sendto(socket_.get(), bytes.data(), bytes.size()) < 0) {
    log::warning("cannot write to netlink: {}", io::error_text());
  }
  // Linux has dealt with all of it by now, and answers only what failed.
  const auto report = [](const nlmsghdr& message) {
    const auto failure = split<nlmsgerr>(message).first;
    constexpr std::array harmless{0, ESRCH, ENOENT, EEXIST, ENETDOWN};
    if (std::ranges::count(harmless, -failure.error) != 0) return;
    const std::uint16_t type = failure.msg.nlmsg_type;
    const char* other = type == RTM_NEWADDR    ? "an address"
                        : type == RTM_NEWLINK  ? "to set an interface up or down"
                        : type == RTM_DELNEIGH ? "to forget a neighbour"
                                               : "a route";
    log::warning("Linux refused {}: {}", type == RTM_NEWNEIGH ? "to resolve a neighbour" : other,
                 io::error_text(-failure.error));
  };
  while (read(SIZE_MAX, report) == ENOBUFS) {
  }
}

}  // namespace fourmap::control::host
