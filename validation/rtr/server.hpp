// validation/rtr/ is the cache's end of RTR sessions, versions 0 to 2, on sockets that its caller
// has accepted.
//
// A `Server` owns the client connections, and the `History` of the data that it serves.
//
// It runs on the thread of the `io::Loop` that it is given. A TLS relay (tls.hpp) blocks, so the
// caller gives each a thread of its own.
#pragma once

#include <list>

#include "io/fd.hpp"
#include "io/loop.hpp"
#include "validation/rtr/history.hpp"

namespace fourmap::validation::rtr {

/// An unknown PDU is fatal to an ordinary router, so it gets ROAs alone.
enum class ClientKind : std::uint8_t { pes, routers };

class Server {
 public:
  static constexpr std::size_t max_clients = 1000;

  /// The session ID of `first` is that of version 0. Each later version has the next one.
  Server(io::Loop& loop, net::rtr::Position first, net::rtr::MoaFormat moa);
  /// Tells the clients of version 2 that this is a restart, so that they keep their data.
  ~Server();

  /// Notifies the clients if this differs from what they have. Until the first call, queries are
  /// answered with No Data Available.
  void publish(Payload payload);
  /// `name` is for the log. `ended` is called when the connection is over.
  void serve(io::Fd socket, std::string name, ClientKind kind, io::Callback ended = {});

  [[nodiscard]] std::size_t clients() const;
  [[nodiscard]] net::rtr::Position position() const { return history_.position(); }

 private:
  class Client;

  io::Loop& loop_;
  History history_;
  net::rtr::MoaFormat moa_;
  std::list<Client> clients_;
};

}  // namespace fourmap::validation::rtr
