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
    return {.body = metrics.text(),
            .type = "text/plain; version=0.0.4; charset=utf-8",
            .rest = monitored.more_metrics ? monitored.more_metrics() : nullptr};
  }
  if ((path == "/healthz" || path == "/readyz") && monitored.hung && monitored.hung()) {
    return refusal("503 Hung");
  }
  if (path == "/health" || path == "/healthz") return {"ok\n"};
  if (path == "/ready" || path == "/readyz") {
    return monitored.ready() ? Page{"ready\n"} : refusal("503 Not Ready");
  }
  const auto page = monitored.page ? monitored.page(path, target) : std::nullopt;
  return page.value_or(refusal("404 Not Found"));
}

/// RFC 9112 section 7.1, by which a client can tell a page that was cut short.
std::string chunk(std::string_view piece) {
  return piece.empty() ? "" : fmt::format("{:x}\r\n{}\r\n", piece.size(), piece);
}

Answer answer_to(const Monitored& monitored, std::string_view request) {
  const std::string_view method = take_until(request, ' ');
  const std::string_view target = take_until(request, ' ');
  Page page = !request.starts_with("HTTP/1.")       ? refusal("400 Bad Request")
              : method != "GET" && method != "HEAD" ? refusal("405 Method Not Allowed")
                                                    : page_at(monitored, target);
  const bool chunked = page.rest && !request.starts_with("HTTP/1.0");
  const std::string length = chunked     ? "Transfer-Encoding: chunked\r\n"
                             : page.rest ? ""
                                         : fmt::format("Content-Length: {}\r\n", page.body.size());
  if (method == "HEAD") page = {.type = page.type, .status = page.status};
  std::string start = fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: {}\r\n{}Allow: GET, HEAD\r\n"
      "Cache-Control: no-store\r\nContent-Security-Policy: default-src 'self'\r\n"
      "X-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n{}",
      page.status, page.type, length, chunked ? chunk(page.body) : page.body);
  return
      [start = std::move(start), rest = std::move(page.rest), chunked](std::string& out) mutable {
        out += std::exchange(start, {});
        if (!rest) return Progress::done;
        std::string piece;
        const bool more = rest(piece);
        out += chunked ? chunk(piece) + (more ? "" : "0\r\n\r\n") : piece;
        return more ? Progress::more : Progress::done;
      };
}

}  // namespace

std::string respond(const Monitored& monitored, std::string_view request) {
  std::string response;
  for (const Answer answer = answer_to(monitored, request); answer(response) != Progress::done;) {
  }
  return response;
}

Result<Fd> listen_for_monitor(const net::Endpoint& endpoint) {
  return listen_tcp(endpoint, [](int fd, int /*family*/) { return allow_absent_address(fd); });
}

std::unique_ptr<LineServer> serve_monitor(Loop& loop, Fd socket, Monitored monitored) {
  log::info("metrics are on http://{}/metrics", local_endpoint(socket.get()));
  return std::make_unique<LineServer>(loop, std::move(socket), "\r\n\r\n",
                                      std::bind_front(answer_to, std::move(monitored)));
}

Result<std::unique_ptr<LineServer>> start_monitor(Loop& loop, const net::Endpoint& endpoint,
                                                  Monitored monitored) {
  return serve_monitor(loop, TRY(listen_for_monitor(endpoint)), std::move(monitored));
}

}  // namespace fourmap::io
