// The [bgp] section of the config. docs/bgp-reference.md describes each key.
#pragma once

#include "control/bfd/config.hpp"
#include "control/bgp/policy.hpp"
#include "control/bgp/wire/family.hpp"
#include "net/mapping.hpp"

namespace fourmap::control::bgp {

inline constexpr std::uint16_t default_port = 179;
inline constexpr std::size_t peer_limit = 4096;
inline constexpr std::size_t kernel_table_limit = 64;
inline constexpr std::size_t longest_shutdown_message = 255;  ///< RFC 9003
inline constexpr std::uint32_t default_prefix_limit = 4'000'000;

/// Whose router a peer is. It decides the origin type of its routes, and what it is told.
enum class PeerRole : std::uint8_t { internal, customer, external };

enum class RestartMode : std::uint8_t { off, helper, full };

/// How IPv4 routes become this PE's mapping rules.
struct Mapping {
  net::MappingPrefix prefix;
  net::Forwarding forwarding = net::Forwarding::both;
  net::Origin origin = net::Origin::local;

  [[nodiscard]] net::Rule rule_for(const net::Ipv4Prefix& block) const {
    return {{block, prefix}, forwarding, origin};
  }
  bool operator==(const Mapping&) const = default;
};

inline bool is_link_local(const net::IpAddress& address) {
  return address.ipv6() != nullptr && address.ipv6()->is_link_local();
}

/// `192.0.2.1`, `2001:db8::1`, or a link-local address with its interface: `fe80::1%eth2`.
struct ScopedAddress {
  net::IpAddress address;
  std::string interface;

  static Result<ScopedAddress> parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
  bool operator==(const ScopedAddress&) const = default;
  auto operator<=>(const ScopedAddress&) const = default;
};

/// What cannot change without a new session.
struct SessionConfig {
  net::IpAddress address;
  std::string interface;  ///< Of a link-local address.
  std::uint16_t port = default_port;
  std::uint32_t asn = 0;
  std::optional<net::IpAddress> local_address;
  FamilySet families;
  PeerRole role = PeerRole::internal;
  bool passive = false;
  std::string password;
  std::uint8_t ttl_security = 0;  ///< The most hops to the peer, or 0 for no check.
  std::uint16_t hold_time = 90;
  bool add_path = false;
  bool reflector_client = false;
  bool enforce_first_as = true;
  RestartMode graceful_restart = RestartMode::helper;
  std::uint16_t restart_time = 120;
  std::optional<net::Ipv4Address> next_hop;
  std::optional<Mapping> mapping;

  [[nodiscard]] ScopedAddress scoped_address() const { return {address, interface}; }
  bool operator==(const SessionConfig&) const = default;
};

struct ImportFilter {
  PrefixFilter blocks;
  std::vector<net::Ipv6Prefix> mapping_prefixes;  ///< Empty for any.
  std::vector<Community> rejected_communities;
  std::optional<std::uint32_t> local_pref;
  PolicyRef policy;
  bool blackhole = false;  ///< The community BLACKHOLE is honoured on host routes (RFC 7999).

  bool operator==(const ImportFilter&) const = default;
};

struct ExportFilter {
  PrefixFilter blocks;
  PolicyRef policy;
  bool default_originate = false;

  bool operator==(const ExportFilter&) const = default;
};

struct PeerConfig {
  std::string name;
  SessionConfig session;
  ImportFilter import_filter;
  ExportFilter export_filter;
  std::uint32_t prefix_limit = 0;  ///< In each family; 0 for none.
  std::uint16_t connect_retry = 30;
  std::optional<std::string> shutdown;  ///< With the message for the peer, which may be empty.
  std::optional<bfd::Options> bfd;

  bool operator==(const PeerConfig&) const = default;
};

struct KernelTableConfig {
  std::uint32_t table = 0;
  PrefixFilter filter;
  Mapping mapping;

  bool operator==(const KernelTableConfig&) const = default;
};

/// What every session depends on.
struct Identity {
  std::uint32_t asn = 0;
  net::Ipv4Address router_id;
  net::Ipv4Address cluster_id;
  Numbers numbers;

  bool operator==(const Identity&) const = default;
};

struct Config {
  Identity identity;
  std::vector<net::Endpoint> listen;
  std::vector<Community> communities;  ///< Put on the rules that start here.
  PrefixFilter own_blocks;  ///< `domain.ipv4`, and the [[local]] blocks of origin type 0.
  std::vector<PeerConfig> peers;
  std::vector<KernelTableConfig> kernel_tables;

  bool operator==(const Config&) const = default;
};

}  // namespace fourmap::control::bgp
