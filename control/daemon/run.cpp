#include "control/daemon/run.hpp"

#include <csignal>

#include "control/api/protocol.hpp"
#include "control/api/server.hpp"
#include "control/daemon/daemon.hpp"
#include "control/host/privileges.hpp"
#include "control/monitoring/monitoring.hpp"
#include "io/file.hpp"
#include "io/service_manager.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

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

}  // namespace

Result<> check(const std::filesystem::path& config_file) {
  const Config config = TRY(load_config(config_file));
  for (const Path& tal : config.rpki.tals) {
    if (access(tal.c_str(), R_OK) == 0) continue;
    fmt::print(stderr, "warning: {}\n", io::fail_errno("read", tal).error());
  }
  for (const auto& line : exception_warnings(config.policy, config.rules, config.bgp.has_value())) {
    fmt::print(stderr, "warning: {}\n", line);
  }
  fmt::print("{} is valid\n", io::shown(config_file));
  return {};
}

Result<> run(const std::filesystem::path& config_file) {
  const Config config = TRY(load_config_for_start(config_file));
  std::signal(SIGPIPE, SIG_IGN);
  auto janitor = TRY(host::Janitor::start(config.host));
  io::Loop loop;
  Daemon daemon(loop, std::filesystem::absolute(config_file), config, std::move(janitor));
  loop.on_signal(SIGHUP, [&] { daemon.reload(false, [](auto&& /*logged*/) {}); });
  for (const int number : {SIGTERM, SIGINT}) loop.on_signal(number, [&] { daemon.shut_down(); });

  // First, so that a second daemon with this config leaves the ports of the first alone.
  io::Fd socket = TRY(open_api_socket(config));
  const auto api = socket ? api::start_server(loop, std::move(socket), daemon) : nullptr;
  const auto monitor = config.metrics
                           ? TRY(io::start_monitor(loop, *config.metrics, monitored(loop, daemon)))
                           : nullptr;
  TRY(daemon.open());
  TRY(host::drop_privileges(config.host));

  const io::Watchdog watchdog(loop);
  io::notify_service_manager("READY=1\nSTATUS=Waiting for RPKI data");
  loop.run();
  if (api) unlink(config.socket.value_or(api::default_socket).c_str());
  return {};
}

}  // namespace fourmap::control
