// Where the slow path's results go: a worker's queues, or a report.
#pragma once

#include "dataplane/packet/packet.hpp"
#include "dataplane/table/meters.hpp"

namespace fourmap::dataplane {

/// A frame in three parts, all of which the sink copies.
struct OutgoingFrame {
  PortId port = 0;
  net::ByteView link;
  net::ByteView headers;
  net::ByteView payload;
  /// Set on the last frame that a received packet becomes, and counted if a port takes it.
  std::optional<Outcome> outcome;

  [[nodiscard]] net::Bytes bytes() const {
    net::Bytes all;
    net::ByteWriter(all).bytes(link).bytes(headers).bytes(payload);
    return all;
  }
};

class Sink {
 public:
  virtual ~Sink() = default;

  /// False if there is no buffer for it.
  virtual bool send(const OutgoingFrame& frame) = 0;
  virtual void count(Event event) = 0;
  virtual void meter(MeterId id, Towards towards, std::size_t bytes) = 0;
  /// Keeps a copy of a fragment of a tunnel packet. The one that completes it yields the whole
  /// payload, valid until the next call; the others yield nothing, and are counted later.
  virtual net::ByteView reassemble(const Ipv6Packet& fragment, std::uint32_t& traffic_class) = 0;
  /// Asked once for each error that we would originate.
  virtual bool may_send_error(CircuitKey circuit, Drop reason, std::uint32_t per_second) = 0;
};

}  // namespace fourmap::dataplane
