// The two UDP sockets of a session (RFC 5881 and RFC 5883). Opening them takes no privileges.
//
// BIRD and FRR bind the same ports on the wildcard address, with SO_REUSEADDR. With that option
// too, we can bind beside them whoever starts first. Our socket is connected to the neighbour's
// address and to no port, so Linux prefers it for that neighbour's packets and gives it no others.
#pragma once

#include <span>

#include "control/bfd/path.hpp"
#include "io/fd.hpp"

namespace fourmap::control::bfd {

class Sockets {
 public:
  static Result<Sockets> open(const Path& path);
  /// Those that another process has opened.
  static Sockets inherit(const Path& path, io::Fd receiver, io::Fd sender);

  [[nodiscard]] const Path& path() const { return path_; }
  [[nodiscard]] int receiver() const { return receiver_.get(); }
  [[nodiscard]] int sender() const { return sender_.get(); }
  /// The part of `buffer` that the next datagram fills. Empty if none waits.
  [[nodiscard]] std::optional<net::ByteView> receive(std::span<std::uint8_t> buffer) const;
  [[nodiscard]] Result<> send(net::ByteView payload) const;
  /// How many packets Linux has dropped since the last call: for their TTL, or for want of room.
  std::uint32_t take_drops();

 private:
  Path path_;
  io::Fd receiver_;
  io::Fd sender_;
  std::uint32_t drops_ = 0;
};

}  // namespace fourmap::control::bfd
