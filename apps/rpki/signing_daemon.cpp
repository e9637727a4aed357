#include "apps/rpki/signing_daemon.hpp"

#include <csignal>

#include "apps/rpki/arguments.hpp"
#include "io/log.hpp"
#include "io/service_manager.hpp"

namespace fourmap::rpki {

void SigningDaemon::Options::add_to(Command& command) {
  command.option("--metrics", metrics, "Serve Prometheus metrics and health checks")
      .value_name("ADDRESS:PORT");
  command.option("--log-level", log_level, "debug, info, warning or error").value_name("LEVEL");
}

Result<> SigningDaemon::open(const Options& options, const std::string& name,
                             validation::delegation::HttpService service, io::Monitored monitored) {
  log::set_level(TRY(within("--log-level", log::parse_level(options.log_level))));
  std::signal(SIGPIPE, SIG_IGN);
  if (!options.listen.empty()) {
    io::Fd socket = TRY(io::listen_tcp(TRY(endpoint_of("--listen", options.listen))));
    const net::Endpoint endpoint = io::local_endpoint(socket.get());
    server_ = TRY(validation::delegation::HttpServer::start(std::move(socket), std::move(service)));
    log::info("serving requests on http://{}/", endpoint);
  }
  if (options.metrics.empty()) return {};
  monitored.metrics = [this, name, own = std::move(monitored.metrics)](io::Metrics& metrics) {
    own(metrics);
    if (!server_) return;
    metrics.counter(fmt::format("fourmap_{}_requests_total", name),
                    "HTTP requests, by whether they got a signed reply.");
    metrics.add(server_->answered(), {{"outcome", "answered"}});
    metrics.add(server_->refused(), {{"outcome", "refused"}});
  };
  monitor_ = TRY(io::start_monitor(loop_, TRY(endpoint_of("--metrics", options.metrics)),
                                   std::move(monitored)));
  return {};
}

void SigningDaemon::run() {
  for (const int number : {SIGTERM, SIGINT}) loop_.on_signal(number, [this] { loop_.stop(); });
  const io::Watchdog watchdog(loop_);
  io::notify_service_manager("READY=1");
  log::info("running");
  loop_.run();
  std::_Exit(0);
}

}  // namespace fourmap::rpki
