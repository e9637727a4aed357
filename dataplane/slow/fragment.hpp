// Sends a packet, in as many fragments as an MTU calls for.
#pragma once

#include "dataplane/slow/sink.hpp"
#include "dataplane/table/record.hpp"
#include "dataplane/translate/translate.hpp"

namespace fourmap::dataplane {

struct Departure {
  Sink& sink;
  const LinkHeader& link;
  std::size_t mtu;
  std::optional<Outcome> outcome;
};

/// With a `tunnel`, each IPv4 fragment gets its header, and the MTU counts that too. DF is the
/// caller's to honour.
OrDrop<> send(const Departure& departure, const Ipv4Output& packet,
              const Ipv6Output* tunnel = nullptr);
OrDrop<> send(const Departure& departure, const Ipv6Output& packet);

/// With its headers.
inline std::size_t size_of(const Ipv6Output& packet) {
  return ipv6::size + (packet.payload.fragment.is_partial() ? ipv6::fragment_header_size : 0) +
         packet.payload.length;
}

}  // namespace fourmap::dataplane
