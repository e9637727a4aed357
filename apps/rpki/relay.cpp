// `relay`: carries fourmapd's RTR session to a cache that has a host name or needs TLS, so that
// fourmapd neither waits for the DNS nor parses a certificate.
#include <poll.h>
#include <sys/socket.h>

#include <csignal>

#include "apps/rpki/commands.hpp"
#include "apps/rpki/drop_privileges.hpp"
#include "apps/rpki/link_options.hpp"
#include "io/socket.hpp"

namespace fourmap::rpki {
namespace {

constexpr int connect_milliseconds = 5000;

Result<io::Fd> connect_and_wait(const net::Endpoint& address) {
  io::Fd socket = TRY(io::connect_tcp(address));
  pollfd wait{socket.get(), POLLOUT};
  int error = ETIMEDOUT;
  socklen_t size = sizeof error;
  if (poll(&wait, 1, connect_milliseconds) == 1) {
    getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  }
  if (error != 0) return fail("cannot connect to {}: {}", address, io::error_text(error));
  return socket;
}

Result<int> relay(const LinkOptions& link, const std::string& target) {
  const auto cache = TRY(within("--connect", net::Endpoint::parse(target)));
  if (link.socket_fd == 0) return fail("--socket-fd is required");
  const io::Fd local = TRY(link.inherited_socket());
  const auto tls = TRY(link.open_tls());
  TRY(drop_privileges(link.user));
  std::signal(SIGPIPE, SIG_IGN);

  Result<io::Fd> remote;
  for (const net::Endpoint& address : TRY(io::resolve(cache))) {
    remote = connect_and_wait(address);
    if (remote) break;
  }
  if (!remote) return std::unexpected(remote.error());
  TRY(within(target, tls ? tls->connect(remote->get(), local.get(), cache.host)
                         : validation::rtr::relay_plain(remote->get(), local.get())));
  return 0;
}

}  // namespace

void add_relay(Command& program) {
  const auto given = std::make_shared<std::pair<LinkOptions, std::string>>();
  Command command = program.subcommand("relay", "Carry an RTR session to a cache, for fourmapd");
  command.option("--connect", given->second, "The cache").value_name("HOST:PORT").required();
  given->first.declare(command);
  command.action([given] { return relay(given->first, given->second); });
}

}  // namespace fourmap::rpki
