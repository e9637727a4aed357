#include "io/monitor.hpp"

#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::io {
namespace {

std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

Page refusal(std::string_view status) {
  return {.body = fmt::format("{}\n", status), .status = status};
}

Page page_at(const Monitored& monitored, std::string_view target) {
  const std::string_view path = take_until(target, '?');
  if (path == "/metrics") {
    Metrics metrics;
    monitored.metrics(metrics);
    return {metrics.text(), "text/plain; version=0.0.4; charset=utf-8"};
  }
  if (path == "/health") return {"ok\n"};
  if (path == "/ready") return monitored.ready() ? Page{"ready\n"} : refusal("503 Not Ready");
  const auto page = monitored.page ? monitored.page(path, target) : std::nullopt;
  return page.value_or(refusal("404 Not Found"));
}

}  // namespace

std::string respond(const Monitored& monitored, std::string_view request) {
  const std::string_view method = take_until(request, ' ');
  const std::string_view target = take_until(request, ' ');
  const Page page = !request.starts_with("HTTP/1.")       ? refusal("400 Bad Request")
                    : method != "GET" && method != "HEAD" ? refusal("405 Method Not Allowed")
                                                          : page_at(monitored, target);
  return fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n"
      "Cache-Control: no-store\r\nContent-Security-Policy: default-src 'self'\r\n"
      "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n{}",
      page.status, page.type, page.body.size(), method == "HEAD" ? "" : page.body);
}

Result<std::unique_ptr<LineServer>> start_monitor(Loop& loop, const net::Endpoint& endpoint,
                                                  Monitored monitored) {
  Fd socket = TRY(listen_tcp(endpoint));
  log::info("metrics are on http://{}/metrics", local_endpoint(socket.get()));
  return std::make_unique<LineServer>(
      loop, std::move(socket), "\r\n\r\n",
      [monitored = std::move(monitored)](std::string_view request) {
        return [response = respond(monitored, request)](std::string& out) {
          out = response;
          return Progress::done;
        };
      });
}

}  // namespace fourmap::io
