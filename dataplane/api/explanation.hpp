// The question and the answer of `Dataplane::explain`.
#pragma once

#include "dataplane/api/tap.hpp"

namespace fourmap::dataplane {

struct Probe {
  net::IpAddress source;
  net::IpAddress destination;
  /// By default the customer port of the source's route, or else the first that takes the family.
  std::optional<PortId> port;
  std::uint16_t vlan = 0;
  std::uint16_t size = 100;  ///< Of the IP packet. With IPv4, DF is set.
  std::uint8_t protocol = 17;
  std::uint16_t source_port = 49152;
  std::uint16_t destination_port = 9;
};

/// One end of a packet, as the table reads it.
struct End {
  net::Ipv4Address address;
  net::MappingPrefix mapping_prefix;
};

struct Explanation {
  Observation observation;
  /// Each is empty if no rule or binding fits.
  std::optional<End> source;
  std::optional<End> destination;
};

}  // namespace fourmap::dataplane
