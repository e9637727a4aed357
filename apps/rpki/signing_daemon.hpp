// What `ca run` and `repository serve` share: their options, listeners, and life under systemd.
#pragma once

#include "apps/cli/command_line.hpp"
#include "io/monitor.hpp"
#include "validation/delegation/http_server.hpp"

namespace fourmap::rpki {

class SigningDaemon {
 public:
  struct Options {
    std::string listen;
    std::string metrics;
    std::string log_level = "info";

    /// All but `--listen`.
    void add_to(Command& command);
  };

  /// Opens the listeners that the options name. `name` is the middle part of the metrics' names.
  Result<> open(const Options& options, const std::string& name,
                validation::delegation::HttpService service, io::Monitored monitored);
  [[nodiscard]] io::Loop& loop() { return loop_; }
  /// Until SIGTERM or SIGINT. It then ends the process without waiting for any thread, which may be
  /// waiting for a dead server: their work is safe against a kill at any point.
  [[noreturn]] void run();

 private:
  io::Loop loop_;
  std::unique_ptr<validation::delegation::HttpServer> server_;
  std::unique_ptr<io::LineServer> monitor_;
};

}  // namespace fourmap::rpki
