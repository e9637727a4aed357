// Where the slow path meets the circuits. Errors of our own are subject to none of this.
#include "dataplane/slow/slow_path.hpp"

namespace fourmap::dataplane {

Verdict SlowPath::screen(const Ipv4Packet& packet, net::Ipv4Address source, Sender sender) {
  const Circuits* const edge = table_->edge();
  if (edge == nullptr || sender != Sender::link) return {};
  const CircuitId in = edge->ids()[circuit_key(port_, vlan_)];
  if (!table_->may_send_from(in, source)) {
    gate_.forged(*edge, in);
    return refuse(Drop::source_check);
  }
  return verdict(gate_.screen(*edge, in, packet.header, packet.payload.bytes));
}

Verdict SlowPath::cross_edge(Ipv4Output& packet, const LinkHeader& out, Sender sender) {
  const Circuits* const edge = table_->edge();
  if (edge == nullptr || sender == Sender::us) return {};
  const CircuitId* const ids = edge->ids();
  return verdict(gate_.pass(*edge,
                            {ids[circuit_key(port_, vlan_)], ids[circuit_key(out.port, out.vlan)]},
                            packet.header, packet.options, packet.payload));
}

}  // namespace fourmap::dataplane
