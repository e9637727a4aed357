// This folder is the whole of the PE's forwarding, one frame at a time, on plain bytes that it
// never changes. The fast path is a short cut through it for common packets. All others come here:
// options, fragments, ICMP, and whatever is to be dropped.
//
// A `SlowPath` owns only a scratch buffer. It reads the table that it is given, and writes to a
// `Sink`. Each worker has its own, and `explain` makes one on the thread that asks.
#pragma once

#include "dataplane/edge/gate.hpp"
#include "dataplane/queue/queue.hpp"
#include "dataplane/slow/fragment.hpp"
#include "dataplane/table/table.hpp"
#include "dataplane/translate/identification.hpp"

namespace fourmap::dataplane {

/// Why a frame was not forwarded.
struct Refusal {
  Drop reason;
  /// With `Drop::no_neighbour`, the one to wait for.
  std::optional<Unresolved> neighbour;
};

/// Nothing if the sink has taken over the packet, and with it the counting.
using Verdict = std::expected<void, Refusal>;

class SlowPath {
 public:
  SlowPath(Sink& sink, Identifications& identifications, Gate& gate)
      : sink_(sink), identifications_(identifications), gate_(gate) {}

  Verdict forward(const Table& table, net::ByteView frame, PortId port);

 private:
  /// Whom a packet is from, and so where an error about it goes.
  enum class Sender : std::uint8_t {
    link,    ///< Back out of the port that it came in on.
    tunnel,  ///< Back across the core.
    us,      ///< It is an error of ours: no hop is counted, and nothing is sent about it.
  };

  /// An IPv4 packet whose addresses have been looked up and checked.
  struct Admitted {
    const Ipv4Packet& packet;
    Sender sender;
    GroupId destination;
    net::MappingPrefix source_prefix;
    const Icmpv4Error* error = nullptr;
    /// Set if the sender of an error has no mapping, and another address stands in.
    std::optional<net::Ipv4Address> stand_in;
  };

  static std::unexpected<Refusal> refuse(Drop reason) { return std::unexpected(Refusal{reason}); }
  static Verdict verdict(const OrDrop<>& sent) { return sent ? Verdict{} : refuse(sent.error()); }
  static std::optional<Outcome> counted(Sender sender, Outcome outcome) {
    return sender == Sender::us ? std::nullopt : std::optional(outcome);
  }
  [[nodiscard]] const Settings& settings() const { return table_->settings(); }

  // from_ipv4.cpp
  Verdict from_ipv4(net::ByteView bytes, Sender sender);
  [[nodiscard]] std::uint32_t permits(net::Ipv4Address source, Sender sender) const;
  [[nodiscard]] const Batch::Member* admitted_source(net::Ipv4Address source, Sender sender) const;
  /// Fails unless the error goes to the source of the packet that it quotes.
  static OrDrop<Icmpv4Error> read_error(const Ipv4Packet& packet);
  Verdict from_ipv4_error(const Ipv4Packet& packet, Sender sender, GroupId destination);
  Verdict pass_on(const Admitted& admitted);
  Verdict to_core(const Admitted& admitted);
  [[nodiscard]] OrDrop<Ipv6Output> try_translation(const Admitted& admitted,
                                                   const Batch::Member& rule, std::size_t mtu);
  Verdict encapsulate(const Admitted& admitted, const Batch::Member& rule, const Choice& next_hop);

  // from_ipv6.cpp
  Verdict from_ipv6(net::ByteView bytes);
  [[nodiscard]] OrDrop<net::Ipv4Address> checked_source(
      const net::Ipv6Address& address, std::optional<net::Ipv4Address> likely = {}) const;
  Verdict from_mapped(const Ipv6Packet& packet, const Embedded& destination);
  Verdict from_tunnel(const Ipv6Packet& packet, const Embedded& destination,
                      OrDrop<net::Ipv4Address> source);
  void count_hop_and_identify(Ipv4Header& header, const Ipv6Packet& original);
  Verdict translate_to_ipv4(const Ipv6Packet& packet, const Ipv4Pair& addresses);
  Verdict from_ipv6_error(const Ipv6Packet& packet, const Embedded& destination);
  [[nodiscard]] bool was_encapsulated(const Ipv6Packet& quoted, const Embedded& destination) const;
  Verdict relay(const IcmpHeader& header, const Ipv6Packet& quoted, const Ipv4Pair& addresses);

  // delivery.cpp
  static std::unexpected<Refusal> unresolved(const Choice& choice,
                                             const net::IpAddress& destination);
  [[nodiscard]] std::expected<const Choice*, Refusal> ipv4_next_hop(const Ipv4Header& header,
                                                                    net::ByteView payload) const;
  Verdict deliver(const Ipv4Packet& packet, Ipv4Header header, Sender sender, Outcome outcome);
  Verdict deliver_error(Ipv4Output error, Outcome outcome);
  [[nodiscard]] bool may_embed(const net::MappingPrefix& prefix, net::Ipv4Address address) const;
  void meter(const Batch::Member& remote, Towards towards, std::size_t bytes);
  net::ByteView clamped(const Payload& payload, std::size_t overhead);

  // edge.cpp
  /// What the circuit that a bare IPv4 packet came in on has against it. `source` is the address to
  /// check.
  Verdict screen(const Ipv4Packet& packet, net::Ipv4Address source, Sender sender);
  /// The last step before a packet is sent. It may change the DSCP.
  Verdict cross_edge(Ipv4Output& packet, const LinkHeader& out, Sender sender);

  // errors.cpp
  static bool may_be_answered(const Ipv4Packet& packet);
  /// Sends the error that goes with the reason, if any does, and refuses the packet.
  Verdict reject(const Ipv4Packet& packet, Sender sender, const Refusal& refusal,
                 std::size_t mtu = 0);
  Verdict reject(const Ipv6Packet& packet, const Refusal& refusal, std::size_t mtu = 0);
  Ipv4Output make_error(const IcmpHeader& header, const Ipv4Packet& about,
                        std::span<std::uint8_t> buffer);
  bool may_send_error(Drop reason);
  bool send_back(net::ByteView packet);

  Sink& sink_;
  Identifications& identifications_;
  Gate& gate_;

  // Of the frame in hand.
  const Table* table_ = nullptr;
  PortId port_ = 0;
  std::uint16_t vlan_ = 0;
  Role role_ = Role::none;
  net::ByteView link_;

  std::array<std::uint8_t, ipv4::max_size + 1> scratch_;
};

}  // namespace fourmap::dataplane
