// A rule that somebody proposes, and what became of it.
#pragma once

#include "control/rules/med.hpp"
#include "net/mapping.hpp"

namespace fourmap::control {

/// In order of preference. A `request` is a blackhole that starts here, with an IPv4 peer or the
/// operator.
enum class Source : std::uint8_t { local, configured, bgp, derived, request };

/// Why the proposer itself keeps a rule only to show it.
enum class Refusal : std::uint8_t { none, filtered, looped };

/// Its binding, source, peer and path identify a candidate.
struct Candidate {
  /// The rank of what BGP has learnt begins with its local preference, inverted.
  static constexpr unsigned preference_shift = 32;

  net::Rule rule;
  Source source = Source::configured;
  /// Who proposed it. 0 is the config file; BGP numbers its peers, also for the local blocks that
  /// it learns.
  std::uint16_t peer = 0;
  std::uint32_t path = 0;  ///< The ADD-PATH identifier.
  /// Within a source, the lowest wins. Equals with different mapping prefixes share the traffic.
  std::uint64_t rank = 0;
  std::uint32_t origin_as = 0;  ///< For the ROA check of a BGP rule.
  std::uint32_t tag = 0;        ///< The proposer's own, such as the index of its attributes.
  bool tracked = false;         ///< A local block that counts only while it has a route.
  /// A learnt one whose next hop leads nowhere. Only a route of the config can stand in for that.
  bool unresolved = false;
  Refusal refusal = Refusal::none;
  Med med;  ///< Decides between equal ranks.
  /// The block is one address, and the rule asks that its traffic be discarded (RFC 7999).
  bool blackhole = false;
  /// Of a BGP rule: the neighbouring AS that it came through, and the router that brought it into
  /// ours.
  std::uint64_t speaker = 0;

  bool operator==(const Candidate&) const = default;
};

/// The result of origin validation. An exception is a not-found rule that the config rescues.
enum class Validity : std::uint8_t { valid, exception, invalid, not_found };

enum class State : std::uint8_t {
  installed,
  discarding,
  standby,
  invalid,
  not_found,
  roa_invalid,
  unreachable,
  no_route,
  own_block,
  filtered,
  looped,
  not_owner,
};

struct Named {
  std::string_view name;
  std::string_view meaning;
};

/// Indexed by the enumerators.
inline constexpr std::array<std::string_view, 5> source_names{"local", "static", "bgp", "derived",
                                                              "request"};
inline constexpr std::array<std::string_view, 4> validity_names{"valid", "exception", "invalid",
                                                                "not-found"};
inline constexpr std::array<std::string_view, 3> forwarding_names{"both", "encapsulation",
                                                                  "translation"};
inline constexpr std::array<std::string_view, 2> origin_names{"local", "external"};
inline constexpr std::array<Named, 12> states{{
    {"installed", "The rule carries traffic."},
    {"discarding", "The blackhole is in force: traffic to the address is dropped."},
    {"standby", "The rule is usable, but another for the same block is preferred."},
    {"invalid", "A MOA covers the block, but none has this mapping prefix."},
    {"not-found", "No MOA covers the block, and no exception names the rule."},
    {"roa-invalid", "ROAs cover the mapping prefix, but none names the rule's origin AS."},
    {"unreachable", "No IPv6 route leads to the mapping prefix."},
    {"no-route", "The local block is tracked or learnt, and no usable route leads to it."},
    {"own-block", "The rule leads back to a block that this PE serves under the same prefix."},
    {"filtered", "The peer's import filter or policy refuses the rule."},
    {"looped", "The rule has been through this AS or reflector before."},
    {"not-owner", "The blackhole is not from whoever announces the longest block around it."},
}};

constexpr std::string_view name(Source source) { return source_names[std::size_t(source)]; }
constexpr std::string_view name(Validity value) { return validity_names[std::size_t(value)]; }
constexpr std::string_view name(net::Forwarding type) {
  return forwarding_names[std::size_t(type)];
}
constexpr std::string_view name(net::Origin origin) { return origin_names[std::size_t(origin)]; }
constexpr std::string_view name(State state) { return states[std::size_t(state)].name; }
constexpr std::string_view meaning(State state) { return states[std::size_t(state)].meaning; }

struct Judged : Candidate {
  Validity validity = Validity::not_found;
  State state = State::not_found;
  /// A local rule on standby, since BGP prefers another PE. It still takes what is sent to it.
  bool backup = false;

  [[nodiscard]] bool serves() const { return state == State::installed || backup; }
  /// It passed every check, whether or not it is the best.
  [[nodiscard]] bool usable() const { return state <= State::standby; }
  /// It is usable here, or may be at other PEs.
  [[nodiscard]] bool serves_somewhere() const {
    return usable() || state == State::unreachable || state == State::own_block;
  }
  bool operator==(const Judged&) const = default;
};

}  // namespace fourmap::control
