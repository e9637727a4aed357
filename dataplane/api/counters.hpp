// What became of packets. Each name is defined here, once, for counters, reports and the docs.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace fourmap::dataplane {

// X(identifier, name, meaning, remedy)
#define FOURMAP_DROP_REASONS(X)                                                                \
  X(cut_by_snap_length, "cut-by-snap-length", "The capture holds only part of the packet.",    \
    "Capture again with a snap length of 0.")                                                  \
  X(not_ip, "not-ip", "The frame carries neither IPv4 nor IPv6, as ARP does not.",             \
    "None needed: Linux gets such frames where the port has a TAP interface.")                 \
  X(too_many_tags, "too-many-tags", "The frame has more than eight VLAN tags.",                \
    "Find the sender, or the loop in which switches add tags.")                                \
  X(link_multicast, "link-multicast", "The frame is an Ethernet broadcast or multicast.",      \
    "None needed: only unicast is forwarded.")                                                 \
  X(other_station, "other-station", "The frame is for another MAC address.",                   \
    "Correct the MAC address that the neighbour has for this port.")                           \
  X(for_host, "for-host", "The packet is for one of this host's own addresses.",               \
    "None needed: Linux gets it where the port has a TAP interface.")                          \
  X(wrong_port, "wrong-port", "The role of the port or VLAN does not admit the packet.",       \
    "Check the roles of the port and its VLANs, or find who forges the packet.")               \
  X(truncated, "truncated", "The packet ends before its headers say that it does.",            \
    "Look for a link or driver that cuts frames, such as by a small MTU.")                     \
  X(malformed, "malformed", "A version, length, offset or option cannot be right.",            \
    "Capture the packet and check its sender.")                                                \
  X(bad_checksum, "bad-checksum", "The checksum of an IPv4 header or an ICMP error is wrong.", \
    "Turn off checksum offload at a virtual sender, or check the link.")                       \
  X(multicast, "multicast", "The destination is a multicast or broadcast address.",            \
    "None needed: only unicast is forwarded.")                                                 \
  X(martian, "martian", "An address is one that routers never forward, such as 127.0.0.1.",    \
    "Find the sender, which is misconfigured.")                                                \
  X(blackholed, "blackholed", "The IPv4 destination is blackholed.",                           \
    "None needed during an attack. See who asked for it with show blackholes.")                \
  X(no_rule, "no-rule", "No usable rule covers the IPv4 destination.",                         \
    "Look for the block among the rules that are not installed, and check its MOA.")           \
  X(source_not_local, "source-not-local", "The IPv4 source is in no authorised local block.",  \
    "Add the block to [[local]] and sign a MOA for it, or find who forges the source.")        \
  X(not_mapped, "not-mapped", "The IPv6 destination embeds no address of a local block.",      \
    "Check the local rule and its MOA, and the mapping prefix that the far PE uses.")          \
  X(source_not_authorised, "source-not-authorised",                                            \
    "No MOA or exception binds the embedded source address to its mapping prefix.",            \
    "Sign a MOA for the far block and its mapping prefix, or find who forges it.")             \
  X(non_global_address, "non-global-address",                                                  \
    "The well-known prefix may not embed an address that is not global.",                      \
    "Use another mapping prefix, or set pe.well-known-prefix-non-global.")                     \
  X(forwarding_type, "forwarding-type",                                                        \
    "The packet is translated and the block takes encapsulation only, or the reverse.",        \
    "Give the far PE's rule the forwarding type of our local block.")                          \
  X(inner_mismatch, "inner-mismatch",                                                          \
    "The addresses inside the tunnel differ from those that the outer ones embed.",            \
    "Check the far PE; if it is right, somebody forges packets in the core.")                  \
  X(congestion, "congestion", "The tunnel header is marked CE, and the packet knows no ECN.",  \
    "None needed: the drop tells the sender to slow down.")                                    \
  X(ttl_exceeded, "ttl-exceeded", "The TTL or hop limit ran out.",                             \
    "None needed for traceroute. Otherwise look for a routing loop.")                          \
  X(too_big, "too-big", "The packet exceeds the MTU and may not be fragmented.",               \
    "None needed for path MTU discovery. Raise the core's MTU, or set pe.clamp-mss.")          \
  X(source_route, "source-route", "A source route or routing header has hops left.",           \
    "Use encapsulation, which carries IPv4 source routes unread.")                             \
  X(untranslatable_protocol, "untranslatable-protocol",                                        \
    "The protocol number or extension header would mean something else after translation.",    \
    "Use encapsulation, or the forwarding type both.")                                         \
  X(untranslatable_icmp, "untranslatable-icmp",                                                \
    "The ICMP type, code or pointer has no counterpart.",                                      \
    "Use encapsulation if such messages matter.")                                              \
  X(fragmented_icmp, "fragmented-icmp", "An ICMP message in fragments cannot be translated.",  \
    "Use encapsulation, or raise pe.lowest-ipv6-mtu at the far PE.")                           \
  X(udp_without_checksum, "udp-without-checksum",                                              \
    "IPv6 needs a UDP checksum, and one fragment is not enough to compute it.",                \
    "Turn on UDP checksums at the sender, or use encapsulation.")                              \
  X(bad_quote, "bad-quote", "An ICMP error quotes too little, nonsense, or another error.",    \
    "Capture the error and check the router that sent it.")                                    \
  X(quote_of_fragment, "quote-of-fragment",                                                    \
    "An ICMPv6 error is about a later fragment in our tunnel. Only the first is answered.",    \
    "None needed: the sender gets the error about the first fragment.")                        \
  X(quote_not_authorised, "quote-not-authorised",                                              \
    "An ICMP error quotes a packet that this PE would not have carried.",                      \
    "Check the MOAs for the quoted addresses; otherwise the error is forged.")                 \
  X(reassembly_failed, "reassembly-failed",                                                    \
    "Fragments of a tunnel packet overlapped, timed out or were too many.",                    \
    "Raise the core's MTU, or let the far PE fragment before it encapsulates.")                \
  X(source_check, "source-check", "The circuit's source check does not let this source pass.", \
    "Add a route for the source to the circuit, or list it; or find who forges it.")           \
  X(acl_in, "acl-in", "The ACL of the circuit that the packet came in on denies it.",          \
    "None needed if that is meant. `fourmapctl explain` names the entry.")                     \
  X(acl_out, "acl-out", "The ACL of the circuit that the packet would leave by denies it.",    \
    "None needed if that is meant. `fourmapctl explain` names the entry.")                     \
  X(policed, "policed", "The packet exceeds the rate of a circuit, or of an ACL entry.",       \
    "None needed if that is meant. If TCP stays far below the rate, raise the burst.")         \
  X(slow_path_limit, "slow-path-limit",                                                        \
    "The worker is overloaded, and the circuit has used its share of the slow path.",          \
    "Find the flood, add workers, or raise pe.slow-path-packets-per-second.")                  \
  X(no_route, "no-route", "No route leads to the mapping prefix or the local destination.",    \
    "Add a route to the mapping prefix, or to the local destination.")                         \
  X(no_neighbour, "no-neighbour", "The next hop's MAC address is not known.",                  \
    "Check that the next hop answers ARP or neighbour discovery.")                             \
  X(no_buffer, "no-buffer", "The pool of packet buffers is empty.",                            \
    "Look for a port whose peer has stopped and holds the buffers.")                           \
  X(tx_full, "tx-full", "The transmit queue is full, or its link is down.",                    \
    "Check the link and its peer; otherwise the port is overloaded.")

#define FOURMAP_OUTCOMES(X)                                                                  \
  X(translated_4to6, "translated-4to6", "Translated from IPv4 to IPv6.")                     \
  X(translated_6to4, "translated-6to4", "Translated from IPv6 to IPv4.")                     \
  X(encapsulated, "encapsulated", "Encapsulated in IPv6.")                                   \
  X(decapsulated, "decapsulated", "Taken out of its IPv6 tunnel.")                           \
  X(hairpinned, "hairpinned", "Forwarded as IPv4 to a local block.")                         \
  X(relayed, "relayed", "An error about a tunnel packet, passed on to the IPv4 sender.")     \
  X(reassembled, "reassembled", "A fragment that went on as part of a whole tunnel packet.") \
  X(to_host, "to-host", "Handed to Linux.")

#define FOURMAP_EVENTS(X)                                                               \
  X(slow_path, "slow-path", "Packets that left the burst for the slow path.")           \
  X(fragmented, "fragmented", "Packets that we split into fragments.")                  \
  X(udp_checksum_computed, "udp-checksum-computed", "UDP checksums that we filled in.") \
  X(mss_clamped, "mss-clamped", "TCP SYNs whose MSS we lowered.")                       \
  X(icmp_sent, "icmp-sent", "ICMP errors that we originated.")                          \
  X(icmp_limited, "icmp-limited", "ICMP errors that the rate limit held back.")

#define FOURMAP_IDENTIFIER(identifier, ...) identifier,
#define FOURMAP_DESCRIPTION(identifier, ...) Description{__VA_ARGS__},

struct Description {
  std::string_view name;
  std::string_view meaning;
  std::string_view remedy;  ///< For drops: what to do about them.
};

/// Each packet received ends as exactly one `Outcome` or one `Drop`. Events are counted besides.
enum class Drop : std::uint8_t { FOURMAP_DROP_REASONS(FOURMAP_IDENTIFIER) };
enum class Outcome : std::uint8_t { FOURMAP_OUTCOMES(FOURMAP_IDENTIFIER) };
enum class Event : std::uint8_t { FOURMAP_EVENTS(FOURMAP_IDENTIFIER) };

/// Indexed by the enumerators above.
inline constexpr std::array drop_reasons{FOURMAP_DROP_REASONS(FOURMAP_DESCRIPTION)};
inline constexpr std::array outcomes{FOURMAP_OUTCOMES(FOURMAP_DESCRIPTION)};
inline constexpr std::array events{FOURMAP_EVENTS(FOURMAP_DESCRIPTION)};

#undef FOURMAP_DROP_REASONS
#undef FOURMAP_OUTCOMES
#undef FOURMAP_EVENTS
#undef FOURMAP_IDENTIFIER
#undef FOURMAP_DESCRIPTION

constexpr const Description& describe(Drop drop) { return drop_reasons[std::size_t(drop)]; }
constexpr const Description& describe(Outcome outcome) { return outcomes[std::size_t(outcome)]; }
constexpr const Description& describe(Event event) { return events[std::size_t(event)]; }

/// True if the packet is not 4map6 traffic at all, so that Linux should have it.
constexpr bool belongs_to_host(Drop drop) {
  return drop == Drop::not_ip || drop == Drop::link_multicast || drop == Drop::for_host ||
         drop == Drop::multicast || drop == Drop::not_mapped;
}

/// `Count` is a plain number in reports, and a number that other threads may read in a worker.
template <class Count>
struct BasicCounters {
  Count received{};
  Count sent{};  ///< Frames that a port took: fragments and our own errors count too.
  std::array<Count, outcomes.size()> by_outcome{};
  std::array<Count, drop_reasons.size()> by_drop{};
  std::array<Count, events.size()> by_event{};

  Count& operator[](Outcome outcome) { return by_outcome[std::size_t(outcome)]; }
  Count& operator[](Drop drop) { return by_drop[std::size_t(drop)]; }
  Count& operator[](Event event) { return by_event[std::size_t(event)]; }
  const Count& operator[](Outcome outcome) const { return by_outcome[std::size_t(outcome)]; }
  const Count& operator[](Drop drop) const { return by_drop[std::size_t(drop)]; }
  const Count& operator[](Event event) const { return by_event[std::size_t(event)]; }

  template <class Other>
  BasicCounters& operator+=(const BasicCounters<Other>& other) {
    const auto add = [](auto& to, const auto& from) {
      for (std::size_t i = 0; i < to.size(); ++i) to[i] += from[i];
    };
    received += other.received;
    sent += other.sent;
    add(by_outcome, other.by_outcome);
    add(by_drop, other.by_drop);
    add(by_event, other.by_event);
    return *this;
  }
};

using Counters = BasicCounters<std::uint64_t>;

}  // namespace fourmap::dataplane
