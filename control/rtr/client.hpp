// Keeps in step with the most preferred RTR cache that answers (RFC 8210 section 10).
#pragma once

#include <list>

#include "control/rtr/session.hpp"
#include "io/fd.hpp"
#include "io/loop.hpp"

namespace fourmap::control::rtr {

/// A connection to a cache, with whatever must live as long as it does, such as a child process.
struct Link {
  io::Fd socket;
  std::shared_ptr<void> keeper;
};

struct Cache {
  std::string name;
  std::function<Result<Link>()> dial;
};

struct CacheStatus {
  std::string name;
  /// `standby`, `connecting`, `no-data`, `down` or `in-use`.
  std::string_view state = "standby";
  std::optional<net::rtr::Position> position;
  std::uint8_t version = 0;  ///< Of the protocol, if there is a position.
  std::string last_error;
  std::uint64_t failures = 0;
};

/// A cache is tried while all before it fail, and left as soon as one of those has answered.
class Client {
 public:
  struct Handlers {
    std::function<void(Update)> updated;
    /// Optional: the last cache in the list has lost its connection or could not make one.
    std::function<void(const std::string& reason)> exhausted;
  };

  Client(io::Loop& loop, std::vector<Cache> caches, net::rtr::MoaFormat moa, Handlers handlers);
  ~Client();

  /// Makes the next update a whole one.
  void forget();
  [[nodiscard]] std::vector<CacheStatus> status() const;

 private:
  class Connection;

  void updated(Connection& from, Update update);
  void failed(const Connection& failing, const std::string& reason);

  std::list<Connection> connections_;
  Handlers handlers_;
};

}  // namespace fourmap::control::rtr
