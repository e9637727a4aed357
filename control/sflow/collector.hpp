// Sends datagrams to one collector, and never waits for it.
#pragma once

#include <sys/socket.h>

#include "io/fd.hpp"
#include "io/loop.hpp"
#include "net/bytes.hpp"

namespace fourmap::control::sflow {

class Collector {
 public:
  explicit Collector(net::Endpoint endpoint) : endpoint_(std::move(endpoint)) {}

  /// A datagram that Linux refuses is lost, and counted.
  void send(net::ByteView datagram);

  [[nodiscard]] const net::Endpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] std::uint64_t sent() const { return sent_; }
  [[nodiscard]] std::uint64_t failed() const { return failed_; }

 private:
  Result<> open();
  Result<> try_send(net::ByteView datagram);

  net::Endpoint endpoint_;
  /// Not connected, so that each datagram follows the routes and source addresses of its time.
  io::Fd socket_;
  sockaddr_storage address_{};
  socklen_t address_size_ = 0;
  std::uint64_t sent_ = 0;
  std::uint64_t failed_ = 0;
  io::Clock::time_point quiet_until_;
};

}  // namespace fourmap::control::sflow
