#include "control/daemon/run.hpp"

#include <csignal>

#include "control/api/server.hpp"
#include "control/daemon/daemon.hpp"
#include "control/daemon/listeners.hpp"
#include "control/host/privileges.hpp"
#include "control/monitoring/monitoring.hpp"
#include "io/file.hpp"
#include "io/service_manager.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

/// Goes on in a child. The parent ends with status 0 when a byte is written to the result, and
/// with 1 if the child ends first.
Result<io::Fd> detach() {
  auto [parents, childs] = TRY(io::socket_pair());
  const pid_t child = fork();
  if (child < 0) return fail("cannot detach: {}", io::error_text());
  if (child == 0) {
    setsid();
    return std::move(childs);
  }
  childs = {};
  fcntl(parents.get(), F_SETFL, 0);
  char byte = 0;
  std::_Exit(read(parents.get(), &byte, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
}

/// `successor` is null for an ordinary start.
Result<> serve(const std::filesystem::path& file, const Config& config,
               takeover::Successor* successor, const io::Fd& waiting_parent, io::Loop& loop,
               host::Janitor janitor) {
  // First, so that a second daemon with this config leaves the ports of the first alone.
  const takeover::Listeners listeners =
      TRY(successor != nullptr ? inherit_listeners(std::move(successor->offer().listeners), config)
                               : open_listeners(config));
  Daemon daemon(loop, std::filesystem::absolute(file), config, std::move(janitor));
  loop.on_signal(SIGHUP, [&] { daemon.reload(false, [](auto&& /*logged*/) {}); });
  for (const int number : {SIGTERM, SIGINT}) loop.on_signal(number, [&] { daemon.shut_down(); });

  std::unique_ptr<io::LineServer> api, monitor;
  std::optional<io::Watchdog> watchdog;
  const auto in_charge = [&] {
    const auto copy = [](const io::Fd& socket) { return io::Fd::duplicate(socket.get()); };
    if (listeners.api) api = api::start_server(loop, copy(listeners.api), daemon);
    if (listeners.metrics) {
      monitor = io::serve_monitor(loop, copy(listeners.metrics), monitored(loop, daemon));
    }
    if (listeners.take_over) daemon.await_successors(listeners);
    watchdog.emplace(loop);
    io::notify_service_manager("READY=1\nSTATUS=Waiting for RPKI data");
    if (waiting_parent) std::ignore = write(waiting_parent.get(), "", 1);
  };
  if (successor != nullptr) daemon.follow(*successor, in_charge);
  TRY(daemon.open());
  TRY(host::drop_privileges(config.host));
  if (successor == nullptr) in_charge();
  loop.run();
  remove_socket_files(listeners, config);
  return {};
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

Result<> run(const std::filesystem::path& config_file, const StartOptions& options) {
  Config config = TRY(load_config_for_start(config_file));
  std::signal(SIGPIPE, SIG_IGN);
  const io::Fd waiting_parent = options.detach ? TRY(detach()) : io::Fd();
  auto janitor = TRY(host::Janitor::start(config.host));
  io::Loop loop;
  std::unique_ptr<takeover::Successor> successor;
  if (options.take_over) {
    successor = TRY(greet_running_daemon(config));
    if (!successor) log::info("no daemon runs, so there is nothing to take over");
  }
  auto served =
      serve(config_file, config, successor.get(), waiting_parent, loop, std::move(janitor));
  if (!served && successor) successor->give_up(served.error());
  return served;
}

}  // namespace fourmap::control
