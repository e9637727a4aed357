// Making stream sockets. All are non-blocking and close on exec.
#pragma once

#include <filesystem>

#include "io/fd.hpp"
#include "io/loop.hpp"

namespace fourmap::io {

/// Sets options on a new socket before it is bound or connected. Gets AF_INET or AF_INET6.
using Prepare = std::function<Result<>(int fd, int family)>;

/// Lets a socket listen on an address that no interface has yet, such as that of a TAP interface.
Result<> allow_absent_address(int fd);

/// Refuses a host name.
Result<net::Endpoint> parse_listen_endpoint(std::string_view text);
/// The host must be an address. `::` takes IPv4 too, and port 0 takes a free port.
Result<Fd> listen_tcp(const net::Endpoint& endpoint, const Prepare& prepare = {});
/// Starts to connect; a `Stream` reports how that ends. The host must be an address.
Result<Fd> connect_tcp(const net::Endpoint& endpoint, const Prepare& prepare = {});
/// The addresses of a name. This blocks.
Result<std::vector<net::Endpoint>> resolve(const net::Endpoint& endpoint);

/// Replaces a socket that a dead process left, but no other file. Only the owner and the group may
/// connect.
Result<Fd> listen_unix(const std::filesystem::path& path);
/// This socket blocks.
Result<Fd> connect_unix(const std::filesystem::path& path);
Result<std::pair<Fd, Fd>> socket_pair();

/// IPv4-mapped addresses come back as IPv4. Empty for a socket that has no IP address.
net::Endpoint local_endpoint(int fd);
net::Endpoint peer_endpoint(int fd);

/// Accepts connections for as long as it lives.
class Listener {
 public:
  Listener(Loop& loop, Fd socket, std::function<void(Fd)> accepted);
  [[nodiscard]] int fd() const { return socket_.get(); }

 private:
  void accept();

  Fd socket_;
  Watch watch_;
  Timer rest_;
  std::function<void(Fd)> accepted_;
};

}  // namespace fourmap::io
