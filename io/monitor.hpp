// The read-only HTTP endpoint of a daemon: /metrics, the probes, and pages of its own.
#pragma once

#include <optional>

#include "io/line_server.hpp"
#include "io/metrics.hpp"

namespace fourmap::io {

struct Page {
  /// Appends a piece, in little enough time to stall nothing. True if there are more.
  using Rest = std::function<bool(std::string& out)>;

  std::string body;
  std::string_view type = "text/plain; charset=utf-8";
  std::string_view status = "200 OK";
  Rest rest;  ///< Optional: what follows the body.
};

struct Monitored {
  std::function<void(Metrics&)> metrics;
  std::function<bool()> ready;
  /// Optional: any other path. The query is still percent-encoded.
  std::function<std::optional<Page>(std::string_view path, std::string_view query)> page;
  /// Optional: the text of further metrics, which are too many for one turn of the loop.
  std::function<Page::Rest()> more_metrics;
  /// Optional: whether another thread hangs. If the loop does, there is no answer at all.
  std::function<bool()> hung;
};

/// The whole response to the head of an HTTP request.
std::string respond(const Monitored& monitored, std::string_view request);

Result<Fd> listen_for_monitor(const net::Endpoint& endpoint);
std::unique_ptr<LineServer> serve_monitor(Loop& loop, Fd socket, Monitored monitored);
/// Both of those.
Result<std::unique_ptr<LineServer>> start_monitor(Loop& loop, const net::Endpoint& endpoint,
                                                  Monitored monitored);

}  // namespace fourmap::io
