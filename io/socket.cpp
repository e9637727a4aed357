#include "io/socket.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "io/log.hpp"

namespace fourmap::io {
namespace {

constexpr int socket_flags = SOCK_NONBLOCK | SOCK_CLOEXEC;
using Addresses = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

Result<Addresses> look_up(const net::Endpoint& endpoint, int flags) {
  const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int error =
      getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &hints, &found);
  if (error == 0) return Addresses(found, freeaddrinfo);
  return fail("{}: {}", net::printable(endpoint.host),
              (flags & AI_NUMERICHOST) != 0 ? "not an IP address" : gai_strerror(error));
}

net::Endpoint to_endpoint(const sockaddr* address, socklen_t size) {
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (address->sa_family == AF_UNIX ||
      getnameinfo(address, size, host.data(), host.size(), port.data(), port.size(),
                  NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
    return {};
  }
  constexpr std::string_view mapped = "::ffff:";
  std::string_view name = host.data();
  if (name.starts_with(mapped) && name.contains('.')) name.remove_prefix(mapped.size());
  return {std::string(name), static_cast<std::uint16_t>(std::stoi(port.data()))};
}

net::Endpoint endpoint_of(int fd, int (*ask)(int, sockaddr*, socklen_t*)) {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  return ask(fd, address, &size) == 0 ? to_endpoint(address, size) : net::Endpoint{};
}

/// Makes and prepares a socket for `endpoint`, and lets `attach` bind or connect it.
Result<Fd> open_tcp(const net::Endpoint& endpoint, const Prepare& prepare, std::string_view verb,
                    bool (*attach)(int, const addrinfo&)) {
  const auto found = look_up(endpoint, AI_NUMERICHOST);
  if (!found) return std::unexpected(found.error());
  const addrinfo& address = **found;
  Fd fd(socket(address.ai_family, SOCK_STREAM | socket_flags, 0));
  if (fd && prepare) {
    if (auto done = prepare(fd.get(), address.ai_family); !done) return fail("{}", done.error());
  }
  if (fd && attach(fd.get(), address)) return fd;
  return fail("cannot {} {}: {}", verb, endpoint, error_text());
}

/// Calls `bind` or `connect`. Sets errno on failure.
Fd open_unix(const std::filesystem::path& path, int flags,
             int (*attach)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.native().size() >= sizeof address.sun_path) {
    errno = ENAMETOOLONG;
    return {};
  }
  path.native().copy(address.sun_path, sizeof address.sun_path - 1);
  Fd fd(socket(AF_UNIX, SOCK_STREAM | flags, 0));
  if (fd && attach(fd.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0) return fd;
  return {};
}

}  // namespace

Result<net::Endpoint> parse_listen_endpoint(std::string_view text) {
  auto endpoint = net::Endpoint::parse(text);
  if (!endpoint) return endpoint;
  const auto found = look_up(*endpoint, AI_NUMERICHOST);
  return found ? endpoint : std::unexpected(found.error());
}

Result<> allow_absent_address(int fd) {
  const int on = 1;
  if (setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof on) == 0) return {};
  return fail("cannot set IP_FREEBIND: {}", error_text());
}

Result<Fd> listen_tcp(const net::Endpoint& endpoint, const Prepare& prepare) {
  return open_tcp(endpoint, prepare, "listen on", [](int fd, const addrinfo& address) {
    const int on = 1;
    const int off = 0;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (address.ai_family == AF_INET6) setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    return bind(fd, address.ai_addr, address.ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0;
  });
}

Result<Fd> connect_tcp(const net::Endpoint& endpoint, const Prepare& prepare) {
  return open_tcp(endpoint, prepare, "connect to", [](int fd, const addrinfo& address) {
    return connect(fd, address.ai_addr, address.ai_addrlen) == 0 || errno == EINPROGRESS;
  });
}

Result<std::vector<net::Endpoint>> resolve(const net::Endpoint& endpoint) {
  const auto found = look_up(endpoint, 0);
  if (!found) return std::unexpected(found.error());
  std::vector<net::Endpoint> endpoints;
  for (const addrinfo* each = found->get(); each != nullptr; each = each->ai_next) {
    endpoints.push_back(to_endpoint(each->ai_addr, each->ai_addrlen));
  }
  return endpoints;
}

Result<Fd> listen_unix(const std::filesystem::path& path) {
  std::error_code ignored;
  if (std::filesystem::is_socket(path, ignored) && !open_unix(path, socket_flags, connect) &&
      errno == ECONNREFUSED) {
    std::filesystem::remove(path, ignored);
  }
  // Nobody can connect before `listen`, so the mode is set in time.
  Fd fd = open_unix(path, socket_flags, bind);
  if (fd && chmod(path.c_str(), 0660) == 0 && listen(fd.get(), SOMAXCONN) == 0) return fd;
  return fail("cannot listen on {}: {}", path.native(), error_text());
}

Result<Fd> connect_unix(const std::filesystem::path& path) {
  if (Fd fd = open_unix(path, SOCK_CLOEXEC, connect)) return fd;
  return fail("cannot connect to {}: {}", path.native(), error_text());
}

Result<std::pair<Fd, Fd>> socket_pair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | socket_flags, 0, ends.data()) != 0) {
    return fail("cannot make a socket pair: {}", error_text());
  }
  return std::pair{Fd(ends[0]), Fd(ends[1])};
}

net::Endpoint local_endpoint(int fd) { return endpoint_of(fd, getsockname); }
net::Endpoint peer_endpoint(int fd) { return endpoint_of(fd, getpeername); }

Listener::Listener(Loop& loop, Fd socket, std::function<void(Fd)> accepted)
    : socket_(std::move(socket)),
      watch_(loop, socket_.get()),
      rest_(loop),
      accepted_(std::move(accepted)) {
  watch_.while_readable([this] { accept(); });
}

void Listener::accept() {
  if (Fd connection{accept4(fd(), nullptr, nullptr, socket_flags)}) {
    accepted_(std::move(connection));
  } else if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS) {
    // The connection stays in the queue, so trying again at once would spin.
    log::warning("cannot accept a connection: {}", error_text());
    watch_.while_readable(nullptr);
    rest_.start(std::chrono::seconds(1), [this] { watch_.while_readable([this] { accept(); }); });
  }
}

}  // namespace fourmap::io
