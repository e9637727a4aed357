// What operators are shown of a peer.
#pragma once

#include <vector>

#include "net/mapping.hpp"

namespace fourmap::control::bgp {

struct FamilyStatus {
  std::string_view name;  ///< `4map6` or `ipv4`.
  bool negotiated = false;
  bool end_of_rib = false;   ///< The peer has sent all that it has.
  std::size_t received = 0;  ///< Routes held, the refused and the stale among them.
  std::size_t refused = 0;   ///< By a filter or a loop check, before origin validation.
  std::size_t stale = 0;     ///< Kept from an earlier session, by graceful restart.
  std::size_t sent = 0;
};

struct PeerCounters {
  std::uint64_t sessions = 0;  ///< How often it was established.
  std::uint64_t updates_received = 0;
  std::uint64_t updates_sent = 0;
  std::uint64_t malformed_updates = 0;
};

struct PeerStatus {
  std::string name;
  net::IpAddress address;
  std::string interface;  ///< Of a link-local address.
  std::uint32_t asn = 0;
  /// `idle`, `active`, `connect`, `open-sent`, `open-confirm` or `established`.
  std::string_view state;
  bool established = false;
  net::UnixTime since = 0;              ///< When a session last began or ended.
  std::string last_error;               ///< Why the last connection ended. Safe to print.
  std::optional<std::string> shutdown;  ///< As in the config.
  /// Of the established session.
  net::Ipv4Address router_id;
  std::uint16_t hold_time = 0;
  std::vector<std::string_view> capabilities;

  std::vector<FamilyStatus> families;  ///< Those that are configured.
  PeerCounters counters;
};

}  // namespace fourmap::control::bgp
