// The frames of the headline workload: who talks to whom, with what, and how that looks on a port.
#pragma once

#include <random>

#include "bench/headline/network.hpp"
#include "net/checksum.hpp"

namespace fourmap::bench {

struct Workload {
  /// The remote host of rank n has a share of 1/n. Otherwise all have the same.
  bool skewed = false;
  /// Seven frames of 64 bytes, four of 594 and one of 1518. Otherwise all are as small as can be.
  bool imix = false;
  /// With one type, only those remote hosts take part whose rule has it.
  net::Forwarding forwarding = net::Forwarding::both;
};

/// What the core carries.
enum class Core : std::uint8_t { ipv4, ipv6 };

/// An endless, repeatable series of frames for one port. For both kinds of core it has the same
/// packets.
class FrameSource {
 public:
  FrameSource(Scene& scene, const Workload& workload, Core core, dataplane::PortId port);

  /// Returns the frame's size. Unless `whole`, the payload is left as it was, which no forwarder
  /// reads; the checksums are those of a payload of zeros.
  std::size_t write_next(std::uint8_t* frame, bool whole);

 private:
  using Kind = load::workload::Kind;

  struct Packet {
    Peer from, to;
    Kind kind;
    std::size_t payload_size;  ///< With the transport header.
    std::uint32_t ports;
  };

  std::size_t draw_frame_size();
  net::Ipv4Address draw_local_host();
  std::uint8_t* write_link(std::uint8_t* at, const dataplane::Path& back, bool ipv6) const;
  static void write_transport(std::uint8_t* at, const Packet& packet, std::uint8_t protocol,
                              net::Sum addresses);

  bool imix_;
  Core core_;
  dataplane::PortId port_;
  net::MappingPrefix own_prefix_;
  std::mt19937_64 random_;
  std::vector<Peer> remote_hosts_;  ///< In the order of their packets.
  std::size_t next_ = 0;
};

}  // namespace fourmap::bench
