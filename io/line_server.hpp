// A server that reads one text request from each connection, streams the answer, and closes.
#pragma once

#include <list>

#include "io/socket.hpp"

namespace fourmap::io {

enum class Progress : std::uint8_t {
  done,
  more,     ///< At once.
  working,  ///< The rest will come by itself.
  later,    ///< There may be more whenever something happens, until the client goes.
};
/// Appends the next piece of an answer. It is called again only when the client has taken the last
/// piece, and is destroyed when the client goes.
using Answer = std::function<Progress(std::string& out)>;

class LineServer {
 public:
  static constexpr std::size_t max_clients = 64;
  static constexpr std::size_t max_request_size = 16384;
  static constexpr std::chrono::seconds request_time{10};

  /// `answer` gets what came before `terminator`, or nothing if the request is too long.
  /// `request_limit` says how long that is, if it is not `max_request_size`.
  LineServer(Loop& loop, Fd listening, std::string terminator,
             std::function<Answer(std::string_view request)> answer,
             std::function<std::size_t()> request_limit = {});
  ~LineServer();

  [[nodiscard]] int fd() const { return listener_.fd(); }

 private:
  class Client;

  Loop& loop_;
  std::string terminator_;
  std::function<Answer(std::string_view)> answer_;
  std::function<std::size_t()> request_limit_;
  std::list<Client> clients_;
  Listener listener_;
};

}  // namespace fourmap::io
