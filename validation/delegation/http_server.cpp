#include "validation/delegation/http_server.hpp"

#include <microhttpd.h>

#include <chrono>

#include "io/file.hpp"
#include "io/log.hpp"
#include "net/number.hpp"

namespace fourmap::validation::delegation {

class HttpServer::Request {
 public:
  Request(HttpServer& server, MHD_Connection* connection, std::string_view path)
      : server_(server), connection_(connection) {
    if (path.ends_with('/')) path.remove_suffix(1);
    handle_ = path.substr(path.rfind('/') + 1);
  }
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request() { server_.buffered_ -= body_.size(); }

  /// libmicrohttpd calls this for the head, for each piece of the body, and at the end.
  static MHD_Result on_event(void* server, MHD_Connection* connection, const char* path,
                             const char* method, const char* /*version*/, const char* piece,
                             std::size_t* size, void** state) {
    try {
      if (*state == nullptr) {
        auto* made = new Request(*static_cast<HttpServer*>(server), connection, path);
        *state = made;
        return made->begin(method);
      }
      Request& request = *static_cast<Request*>(*state);
      if (*size > 0) return request.add(as_bytes({piece, std::exchange(*size, 0)}));
      return request.reply(request.server_.service_.answer(request.handle_, request.body_));
    } catch (const std::exception& error) {
      ++static_cast<HttpServer*>(server)->refused_;
      log::error("a request failed: {}", net::printable(error.what()));
      return MHD_NO;
    }
  }

  static void on_end(void* /*server*/, MHD_Connection* /*connection*/, void** state,
                     MHD_RequestTerminationCode /*cause*/) {
    delete static_cast<Request*>(std::exchange(*state, nullptr));
  }

 private:
  using Clock = std::chrono::steady_clock;

  MHD_Result begin(std::string_view method) {
    const HttpService& service = server_.service_;
    if (method != "POST") return refuse(405, "only POST is served");
    if (!service.knows(handle_)) return refuse(404, "there is no such handle");
    const char* length =
        MHD_lookup_connection_value(connection_, MHD_HEADER_KIND, "Content-Length");
    if (length != nullptr && net::parse_number<std::size_t>(length) > service.largest_request) {
      return refuse(
          413, fmt::format("it is larger than the limit of {} bytes", service.largest_request));
    }
    return MHD_YES;
  }

  /// No reply can be sent in the middle of a body, so past a limit the connection is closed.
  MHD_Result add(net::ByteView piece) {
    body_.insert(body_.end(), piece.begin(), piece.end());
    server_.buffered_ += piece.size();
    const bool has_room = body_.size() <= small_request || server_.buffered_ <= most_buffered_bytes;
    if (has_room && body_.size() <= server_.service_.largest_request && Clock::now() < deadline_) {
      return MHD_YES;
    }
    count({413, "it is too large or too slow, or too many others are being read"});
    return MHD_NO;
  }

  void count(const HttpRefusal& refusal) {
    ++server_.refused_;
    log::warning("refused a request for '{}': {}", net::printable(handle_), refusal.cause);
  }

  MHD_Result refuse(unsigned status, std::string cause) {
    return reply(std::unexpected(HttpRefusal{status, std::move(cause)}));
  }

  MHD_Result reply(const HttpAnswer& answer) {
    std::string body;
    if (answer) {
      ++server_.answered_;
      body = as_text(*answer);
    } else {
      count(answer.error());
      body = answer.error().status < 500 ? answer.error().cause + '\n' : "see the server's log\n";
    }
    MHD_Response* response =
        MHD_create_response_from_buffer(body.size(), body.data(), MHD_RESPMEM_MUST_COPY);
    if (response == nullptr) return MHD_NO;
    const std::string type(answer ? server_.service_.media_type : "text/plain");
    MHD_add_response_header(response, "Content-Type", type.c_str());
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    const MHD_Result queued =
        MHD_queue_response(connection_, answer ? 200 : answer.error().status, response);
    MHD_destroy_response(response);
    return queued;
  }

  HttpServer& server_;
  MHD_Connection* connection_;
  std::string handle_;
  net::Bytes body_;
  Clock::time_point deadline_ = Clock::now() + std::chrono::seconds(body_seconds);
};

Result<std::unique_ptr<HttpServer>> HttpServer::start(io::Fd listening, HttpService service) {
  auto server = std::make_unique<HttpServer>(std::move(service));
  server->daemon_ = MHD_start_daemon(
      MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, nullptr,
      nullptr, &Request::on_event, server.get(), MHD_OPTION_LISTEN_SOCKET, listening.release(),
      MHD_OPTION_NOTIFY_COMPLETED, &Request::on_end, nullptr, MHD_OPTION_CONNECTION_LIMIT,
      most_connections, MHD_OPTION_PER_IP_CONNECTION_LIMIT, most_connections_of_one_address,
      MHD_OPTION_CONNECTION_TIMEOUT, silent_seconds, MHD_OPTION_END);
  if (server->daemon_ == nullptr) return fail("libmicrohttpd did not start");
  return server;
}

HttpServer::~HttpServer() {
  if (daemon_ != nullptr) MHD_stop_daemon(daemon_);
}

}  // namespace fourmap::validation::delegation
