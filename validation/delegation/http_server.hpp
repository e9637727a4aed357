// The HTTP side of the parent and of the publication server, with libmicrohttpd. Each connection
// has a thread, on which the service is called.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "io/fd.hpp"
#include "net/bytes.hpp"
#include "net/result.hpp"

struct MHD_Daemon;

namespace fourmap::validation::delegation {

struct HttpRefusal {
  unsigned status = 400;
  std::string cause;  ///< Printable. The client sees it only below the status 500.
};
using HttpAnswer = std::expected<net::Bytes, HttpRefusal>;

/// The last segment of a request's path is the handle of the peer that it claims to come from.
struct HttpService {
  std::string_view media_type;
  std::size_t largest_request = 0;
  /// Asked before the body is read.
  std::function<bool(const std::string& handle)> knows;
  std::function<HttpAnswer(const std::string& handle, net::ByteView request)> answer;
};

class HttpServer {
 public:
  static constexpr unsigned most_connections = 256;
  static constexpr unsigned most_connections_of_one_address = 32;
  static constexpr unsigned silent_seconds = 30;
  static constexpr unsigned body_seconds = 300;
  /// Of all requests that are being read or answered.
  static constexpr std::size_t most_buffered_bytes = 256 << 20;
  /// One this small is read even past that, so that large uploads cannot hold up a revocation.
  static constexpr std::size_t small_request = 256 << 10;

  static Result<std::unique_ptr<HttpServer>> start(io::Fd listening, HttpService service);
  explicit HttpServer(HttpService service) : service_(std::move(service)) {}
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  ~HttpServer();

  [[nodiscard]] std::uint64_t answered() const { return answered_; }
  [[nodiscard]] std::uint64_t refused() const { return refused_; }

 private:
  class Request;

  HttpService service_;
  std::atomic<std::size_t> buffered_ = 0;
  std::atomic<std::uint64_t> answered_ = 0;
  std::atomic<std::uint64_t> refused_ = 0;
  MHD_Daemon* daemon_ = nullptr;
};

}  // namespace fourmap::validation::delegation
