#include "control/bfd/sockets.hpp"

#include <linux/filter.h>
#include <linux/pkt_sched.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <sys/socket.h>

#include <random>

#include "net/try.hpp"

namespace fourmap::control::bfd {
namespace {

constexpr int highest_ttl = 255;
/// RFC 5881 section 4.
constexpr unsigned first_source_port = 49152;
constexpr unsigned source_ports = 16384;
constexpr unsigned source_ports_tried = 256;
/// A few dozen packets, so that what is read after a flood is still recent.
constexpr int receive_buffer_size = 16384;

std::uint16_t port_of(const Path& path) { return path.multihop() ? 4784 : 3784; }

/// A link-local address needs no scope here, since its socket is bound to the interface.
class SocketAddress {
 public:
  SocketAddress(const net::IpAddress& address, std::uint16_t port) {
    if (const auto* ipv4 = address.ipv4()) {
      store(sockaddr_in{AF_INET, htons(port), {htonl(ipv4->value)}});
    } else {
      store(sockaddr_in6{AF_INET6, htons(port), 0, std::bit_cast<in6_addr>(*address.ipv6())});
    }
  }
  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  static constexpr socklen_t size = sizeof(sockaddr_storage);

 private:
  void store(const auto& value) { std::memcpy(&storage_, &value, sizeof value); }

  sockaddr_storage storage_{};
};

template <class T>
Result<> set_option(const io::Fd& socket, int level, int name, const T& value) {
  if (setsockopt(socket.get(), level, name, &value, sizeof value) == 0) return {};
  return fail("cannot set option {} of a socket: {}", name, io::error_text());
}

Result<io::Fd> open_udp(const Path& path) {
  io::Fd made(socket(host::family_of(path.remote), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!made) return fail("cannot open a socket: {}", io::error_text());
  TRY(set_option(made, SOL_SOCKET, SO_RCVBUF, receive_buffer_size));
  if (!path.multihop()) TRY(set_option(made, SOL_SOCKET, SO_BINDTOIFINDEX, path.ifindex));
  return made;
}

/// RFC 5881 section 5. In the kernel, so that packets from afar cannot fill the socket's queue.
Result<> require_highest_ttl(const io::Fd& socket, bool ipv4) {
  const std::uint32_t field = ipv4 ? offsetof(iphdr, ttl) : offsetof(ip6_hdr, ip6_hlim);
  std::array<sock_filter, 4> program{{
      BPF_STMT(BPF_LD | BPF_B | BPF_ABS, SKF_NET_OFF + field),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, highest_ttl, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
      BPF_STMT(BPF_RET | BPF_K, 0),
  }};
  return set_option(socket, SOL_SOCKET, SO_ATTACH_FILTER,
                    sock_fprog{program.size(), program.data()});
}

Result<io::Fd> open_receiver(const Path& path) {
  io::Fd socket = TRY(open_udp(path));
  TRY(set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1));
  if (!path.multihop()) TRY(require_highest_ttl(socket, path.remote.ipv4() != nullptr));
  const SocketAddress local(path.local, port_of(path));
  const SocketAddress remote(path.remote, 0);
  if (bind(socket.get(), local.get(), SocketAddress::size) != 0 ||
      connect(socket.get(), remote.get(), SocketAddress::size) != 0) {
    const std::string cause = io::error_text();
    return fail("cannot listen on UDP port {} of {}: {}", port_of(path), path.local, cause);
  }
  // Between those two calls, it could be given a packet of any other neighbour.
  while (recv(socket.get(), nullptr, 0, 0) >= 0) {
  }
  return socket;
}

/// It is not connected, or each ICMP error would cost the packet after it.
Result<io::Fd> open_sender(const Path& path) {
  io::Fd socket = TRY(open_udp(path));
  const bool ipv4 = path.remote.ipv4() != nullptr;
  const int level = ipv4 ? int{IPPROTO_IP} : int{IPPROTO_IPV6};
  TRY(set_option(socket, level, ipv4 ? IP_TTL : IPV6_UNICAST_HOPS, highest_ttl));
  TRY(set_option(socket, level, ipv4 ? IP_TOS : IPV6_TCLASS, IPTOS_PREC_INTERNETCONTROL));
  // The highest that needs no capability.
  TRY(set_option(socket, SOL_SOCKET, SO_PRIORITY, TC_PRIO_INTERACTIVE));
  const unsigned start = std::random_device()();
  for (unsigned tried = 0; tried < source_ports_tried; ++tried) {
    const SocketAddress local(path.local, first_source_port + (start + tried) % source_ports);
    if (bind(socket.get(), local.get(), SocketAddress::size) == 0) return socket;
    if (errno != EADDRINUSE) break;
  }
  const std::string cause = io::error_text();
  return fail("cannot send from {}: {}", path.local, cause);
}

}  // namespace

Result<Sockets> Sockets::open(const Path& path) {
  Sockets sockets;
  sockets.path_ = path;
  sockets.receiver_ = TRY(open_receiver(path));
  sockets.sender_ = TRY(open_sender(path));
  return sockets;
}

Sockets Sockets::inherit(const Path& path, io::Fd receiver, io::Fd sender) {
  Sockets sockets;
  sockets.path_ = path;
  sockets.receiver_ = std::move(receiver);
  sockets.sender_ = std::move(sender);
  sockets.take_drops();  // The other has counted them.
  return sockets;
}

std::optional<net::ByteView> Sockets::receive(std::span<std::uint8_t> buffer) const {
  const ssize_t size = recv(receiver(), buffer.data(), buffer.size(), 0);
  if (size < 0) return std::nullopt;
  return buffer.first(size);
}

Result<> Sockets::send(net::ByteView payload) const {
  const SocketAddress to(path_.remote, port_of(path_));
  if (sendto(sender_.get(), payload.data(), payload.size(), 0, to.get(), SocketAddress::size) < 0) {
    return fail("cannot send: {}", io::error_text());
  }
  return {};
}

std::uint32_t Sockets::take_drops() {
  std::array<std::uint32_t, SK_MEMINFO_VARS> figures{};
  socklen_t size = sizeof figures;
  if (getsockopt(receiver(), SOL_SOCKET, SO_MEMINFO, figures.data(), &size) != 0) return 0;
  return figures[SK_MEMINFO_DROPS] - std::exchange(drops_, figures[SK_MEMINFO_DROPS]);
}

}  // namespace fourmap::control::bfd
