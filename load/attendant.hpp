// Carries frames between the links and their resolvers. In a trial the lanes own the ports' queues,
// and call these functions. Between trials a thread does, so that the PE never loses a neighbour.
#pragma once

#include <thread>

#include "load/links.hpp"

namespace fourmap::load {

/// Sends the resolver's frames on the first transmit queue, which the caller must own.
void send_resolver_frames(const Link& link);

/// Takes a burst from a receive queue on which no test frames are due. Returns how many frames were
/// not the resolver's.
std::size_t take_strays(const Link& link, unsigned queue);

/// For an AF_XDP port, whose program leaves ARP and all multicast to Linux. While the socket is
/// open it gets those frames, and the interface is promiscuous.
Result<io::Fd> open_packet_socket(unsigned ifindex);

class Attendant {
 public:
  /// It keeps off the queues while another holds `queues`.
  Attendant(Links& links, std::mutex& queues);

 private:
  std::jthread thread_;
};

/// Asks for the PE's MAC addresses until each neighbour has its answer. Needs an attendant.
Result<std::vector<Neighbour>> resolve_pe(Resolver& resolver, double patience_seconds);

}  // namespace fourmap::load
