#include "control/bgp/tcp.hpp"

#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>

#include "io/socket.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr int highest_ttl = 255;
constexpr int send_hold_milliseconds = 8 * 60 * 1000;

bool set_option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

bool is_ipv6_socket(int fd) {
  int domain = 0;
  socklen_t size = sizeof domain;
  return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 && domain == AF_INET6;
}

/// With port 0. An IPv6 socket knows its IPv4 peers by their mapped addresses.
sockaddr_storage socket_address(const net::IpAddress& address, bool for_ipv6_socket) {
  sockaddr_storage storage{};
  const auto* ipv4 = address.ipv4();
  if (for_ipv6_socket) {
    const net::Ipv6Address ipv6 = ipv4 != nullptr ? ipv4_mapped(*ipv4) : *address.ipv6();
    const sockaddr_in6 value{.sin6_family = AF_INET6, .sin6_addr = std::bit_cast<in6_addr>(ipv6)};
    std::memcpy(&storage, &value, sizeof value);
  } else {
    const sockaddr_in value{.sin_family = AF_INET, .sin_addr = {net::big_endian(ipv4->value)}};
    std::memcpy(&storage, &value, sizeof value);
  }
  return storage;
}

Result<> bind_to(int fd, const net::IpAddress& address) {
  const sockaddr_storage local = socket_address(address, address.ipv6() != nullptr);
  if (bind(fd, reinterpret_cast<const sockaddr*>(&local), sizeof local) == 0) return {};
  return fail("cannot use the local address {}: {}", address, io::error_text());
}

Result<> bind_to_interface(int fd, const std::string& name) {
  if (setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, name.data(), name.size()) == 0) return {};
  return fail("cannot use the interface {}: {}", name, io::error_text());
}

}  // namespace

Result<> set_password(int fd, const net::IpAddress& peer, std::string_view password) {
  const bool ipv6_socket = is_ipv6_socket(fd);
  if (!ipv6_socket && peer.ipv6() != nullptr) return {};
  tcp_md5sig key{.tcpm_addr = socket_address(peer, ipv6_socket)};
  key.tcpm_keylen = static_cast<std::uint16_t>(
      password.copy(reinterpret_cast<char*>(key.tcpm_key), sizeof key.tcpm_key));
  if (setsockopt(fd, IPPROTO_TCP, TCP_MD5SIG, &key, sizeof key) == 0) return {};
  return fail("cannot set the TCP-MD5 password for {}: {}", peer, io::error_text());
}

Result<> set_options(int fd, std::uint8_t hops) {
  const int lowest = hops == 0 ? 0 : highest_ttl + 1 - hops;
  bool done = set_option(fd, IPPROTO_IP, IP_TTL, highest_ttl) &&
              set_option(fd, IPPROTO_IP, IP_MINTTL, lowest) &&
              set_option(fd, IPPROTO_IP, IP_TOS, IPTOS_PREC_INTERNETCONTROL);
  if (done && is_ipv6_socket(fd)) {
    done = set_option(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, highest_ttl) &&
           set_option(fd, IPPROTO_IPV6, IPV6_MINHOPCOUNT, lowest) &&
           set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, IPTOS_PREC_INTERNETCONTROL);
  }
  done = done && set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
         set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, send_hold_milliseconds);
  if (done) return {};
  return fail("cannot set the options of a BGP socket: {}", io::error_text());
}

Result<io::Fd> connect_to(const SessionConfig& peer) {
  return io::connect_tcp({peer.scoped_address().to_string(), peer.port},
                         [&](int fd, int /*family*/) {
                           Result<> done = set_options(fd, peer.ttl_security);
                           if (done && !peer.password.empty())
                             done = set_password(fd, peer.address, peer.password);
                           if (done && !peer.interface.empty())
                             done = bind_to_interface(fd, peer.interface);
                           if (done && peer.local_address) done = bind_to(fd, *peer.local_address);
                           return done;
                         });
}

}  // namespace fourmap::control::bgp
