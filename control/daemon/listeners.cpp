#include "control/daemon/listeners.hpp"

#include "control/api/protocol.hpp"
#include "io/file.hpp"
#include "io/monitor.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

Path api_socket_path(const Config& config) { return config.socket.value_or(api::default_socket); }

/// The default socket may be another daemon's, or in a folder that only root may write.
Result<io::Fd> open_api_socket(const Config& config) {
  if (config.socket) return within("control.socket", io::listen_unix(*config.socket));
  const Path path(api::default_socket);
  std::ignore = io::make_directories(path.parent_path());
  auto socket = io::listen_unix(path);
  if (socket) return socket;
  log::warning("fourmapctl cannot reach us, so set control.socket: {}", socket.error());
  return io::Fd();
}

bool listens_on(const io::Fd& socket, const net::Endpoint& endpoint) {
  const net::Endpoint bound = io::local_endpoint(socket.get());
  return net::IpAddress::parse(bound.host) == net::IpAddress::parse(endpoint.host) &&
         (endpoint.port == 0 || endpoint.port == bound.port);
}

}  // namespace

Result<takeover::Listeners> open_listeners(const Config& config) {
  takeover::Listeners listeners;
  listeners.api = TRY(open_api_socket(config));
  if (listeners.api) {
    if (auto socket = io::listen_unix(takeover::socket_path(api_socket_path(config)))) {
      listeners.take_over = *std::move(socket);
    } else {
      log::warning("no daemon can take over from this one: {}", socket.error());
    }
  }
  if (config.metrics) listeners.metrics = TRY(io::listen_for_monitor(*config.metrics));
  return listeners;
}

Result<std::unique_ptr<takeover::Successor>> greet_running_daemon(Config& config) {
  const Path path = api_socket_path(config);
  auto socket = io::connect_unix(takeover::socket_path(path));
  if (socket) return takeover::Successor::greet(*std::move(socket), config.host);
  if (!io::connect_unix(path)) return nullptr;
  return fail("the daemon at {} cannot hand over, so restart it; release 0.1.0 never can: {}",
              io::shown(path), socket.error());
}

Result<takeover::Listeners> inherit_listeners(takeover::Listeners offered, const Config& config) {
  if (config.metrics && offered.metrics && listens_on(offered.metrics, *config.metrics)) {
    return offered;
  }
  offered.metrics = {};
  if (config.metrics) offered.metrics = TRY(io::listen_for_monitor(*config.metrics));
  return offered;
}

void remove_socket_files(const takeover::Listeners& listeners, const Config& config) {
  const Path path = api_socket_path(config);
  if (listeners.take_over) unlink(takeover::socket_path(path).c_str());
  if (listeners.api) unlink(path.c_str());
}

}  // namespace fourmap::control
