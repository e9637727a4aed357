#include "control/config/bgp.hpp"

#include <algorithm>

#include "control/bgp/wire/open.hpp"
#include "control/config/bfd.hpp"
#include "control/config/own_address.hpp"
#include "control/config/policy.hpp"

namespace fourmap::control::bgp {
namespace {

using config::Section;

constexpr std::size_t longest_password = 80;  // TCP_MD5SIG_MAXKEYLEN
constexpr std::size_t longest_name = 64;
constexpr std::int64_t longest_restart_time = 4095;

std::uint32_t read_asn(const Section& section) {
  const auto asn = static_cast<std::uint32_t>(section.required("asn").integer(1, 0xfffffffe));
  if (asn == as_trans) section.refuse("asn", "23456 is AS_TRANS, which no network has");
  return asn;
}

net::Origin read_origin(const Section& section) {
  return section.choice("origin", net::Origin::local,
                        {{"local", net::Origin::local}, {"external", net::Origin::external}});
}

net::Forwarding read_forwarding(const Section& section, net::Forwarding fallback) {
  using enum net::Forwarding;
  return section.choice(
      "forwarding", fallback,
      {{"both", both}, {"encapsulation", encapsulation}, {"translation", translation}});
}

/// The values in [bgp] that its peers and kernel tables inherit.
struct Defaults {
  std::optional<net::MappingPrefix> mapping_prefix;
  net::Forwarding forwarding = net::Forwarding::both;
  PeerConfig peer;
  Policies policies;
  bool blackhole = false;
};

Mapping read_mapping(const Section& section, const Defaults& defaults, net::Origin origin) {
  const auto own = section.find<net::MappingPrefix>("mapping-prefix");
  if (!own && !defaults.mapping_prefix) {
    section.refuse("mapping-prefix", "IPv4 routes need a mapping prefix, here or in [bgp]");
  }
  return {own ? *own : *defaults.mapping_prefix, read_forwarding(section, defaults.forwarding),
          origin};
}

PrefixFilter read_filter(const Section& section, std::string_view key, bool open_by_default) {
  if (!section.has(key) && open_by_default) return PrefixFilter::all();
  return PrefixFilter(section.list<FilterEntry>(key));
}

/// The keys that [bgp] and each peer have alike.
void read_timers(const Section& section, PeerConfig& peer) {
  SessionConfig& session = peer.session;
  session.hold_time = section.get("hold-time", session.hold_time);
  if (session.hold_time == 1 || session.hold_time == 2) {
    section.refuse("hold-time", "must be 0, or at least 3 seconds");
  }
  peer.connect_retry = section.number("connect-retry", peer.connect_retry, 1, 3600);
  session.graceful_restart = section.choice(
      "graceful-restart", session.graceful_restart,
      {{"off", RestartMode::off}, {"helper", RestartMode::helper}, {"full", RestartMode::full}});
  session.restart_time =
      section.number("restart-time", session.restart_time, 1, longest_restart_time);
}

/// An address to bind a socket to. The unspecified one leaves the choice to Linux.
void check_local_address(const config::Value& value, const net::IpAddress& address,
                         config::Scope needed) {
  if (std::visit([]<class T>(const T& each) { return each == T{}; }, address)) return;
  if (const auto cause = why_unusable(address, needed)) value.refuse(*cause);
}

void read_transport(const Section& section, SessionConfig& session) {
  const auto [address, interface] = section.get<ScopedAddress>("address");
  session.address = address;
  session.interface = interface;
  if (why_unusable(session.address, config::Scope::host)) {
    section.refuse("address", "must be a unicast address, and not an IPv4-mapped one");
  }
  session.port = section.number("port", default_port, 1, 0xffff);
  if (const auto local = section.value("local-address")) {
    session.local_address = local->as<net::IpAddress>();
    if (is_link_local(*session.local_address) && interface.empty()) {
      local->refuse("must not be link-local, unless the peer's address is");
    }
    check_local_address(*local, *session.local_address, config::scope_towards(session.address));
  }
  if (session.local_address && session.local_address->index() != session.address.index()) {
    section.refuse("local-address", "is not of the same IP version as the peer's address");
  }
  session.passive = section.get("passive", false);
  session.password = section.get<std::string>("password", "");
  if (session.password.size() > longest_password) {
    section.refuse("password", "is longer than the 80 bytes that TCP-MD5 takes");
  }
  session.ttl_security = section.number<std::uint8_t>("ttl-security", 0, 0, 255);
}

FamilySet read_families(const Section& section, const net::IpAddress& address) {
  FamilySet families;
  if (const auto listed = section.value("families")) {
    for (const auto& element : listed->elements()) {
      families[session_families.at(element.one_of({"ipv4", "4map6"}))] = true;
    }
    if (families == FamilySet{}) listed->refuse("must name a family");
  } else {
    families[address.ipv4() != nullptr ? Family::ipv4 : Family::mapping] = true;
  }
  return families;
}

std::string read_name(const Section& section, const ScopedAddress& address) {
  auto name = section.get("name", address.to_string());
  if (name.empty() || name.size() > longest_name || net::printable(name) != name) {
    section.refuse("name", "must be 1 to 64 printable ASCII characters");
  }
  return name;
}

void read_next_hop(const Section& section, const Identity& identity, SessionConfig& session) {
  const config::Scope needed = config::scope_towards(session.address);
  if (const auto next_hop = section.value("next-hop")) {
    session.next_hop = config::own_address<net::Ipv4Address>(*next_hop, needed);
  } else if (session.families[Family::ipv4] && session.address.ipv6() != nullptr) {
    // A router ID may be any number (RFC 6286), but to such a peer it can go as the next hop.
    if (const auto cause = why_unusable(identity.router_id, needed)) {
      section.refuse("next-hop", "is needed, since the router ID cannot stand in: " + *cause);
    }
  }
}

std::optional<std::string> read_shutdown(const Section& section) {
  const auto value = section.value("shutdown");
  if (!value) return std::nullopt;
  if (value->is_boolean()) return value->as<bool>() ? std::optional<std::string>("") : std::nullopt;
  auto message = value->as<std::string>();
  if (message.size() > longest_shutdown_message) {
    value->refuse("is longer than the 255 bytes that RFC 9003 allows");
  }
  return message;
}

PeerConfig read_peer(const Section& section, const Identity& identity, const Defaults& defaults) {
  PeerConfig peer = defaults.peer;
  SessionConfig& session = peer.session;
  read_transport(section, session);
  read_timers(section, peer);
  peer.bfd = bfd::read_options(section);
  peer.name = read_name(section, session.scoped_address());
  session.asn = read_asn(section);
  session.families = read_families(section, session.address);

  const bool same_as = session.asn == identity.asn;
  if (!same_as && !section.has("role")) {
    section.refuse("role", "a peer in another AS needs a role: internal, customer or external");
  }
  using enum PeerRole;
  session.role = section.choice(
      "role", internal, {{"internal", internal}, {"customer", customer}, {"external", external}});
  session.add_path = section.get("add-path", same_as);
  session.reflector_client = section.get("reflector-client", false);
  if (session.reflector_client && !same_as) {
    section.refuse("reflector-client", "only a peer in our own AS can be one");
  }
  session.enforce_first_as = section.get("enforce-first-as", true);
  read_next_hop(section, identity, session);

  // RFC 8212: nothing passes between ASes unless the operator says so.
  peer.import_filter = {read_filter(section, "import", same_as),
                        section.list<net::Ipv6Prefix>("import-mapping-prefixes"),
                        section.list<Community>("reject-communities"),
                        section.find<std::uint32_t>("local-pref"),
                        find_policy(section, "import-policy", defaults.policies),
                        section.get("blackhole", defaults.blackhole && session.role != external)};
  peer.export_filter = {read_filter(section, "export", same_as),
                        find_policy(section, "export-policy", defaults.policies),
                        section.get("default-originate", false)};
  if (peer.export_filter.default_originate && !session.families[Family::ipv4]) {
    section.refuse("default-originate", "needs the family ipv4");
  }
  peer.shutdown = read_shutdown(section);
  peer.prefix_limit = section.get<std::uint32_t>("prefix-limit", default_prefix_limit);

  if (session.families[Family::ipv4] && section.get("map-routes", true)) {
    const auto origin = session.role == external ? net::Origin::external : net::Origin::local;
    session.mapping = read_mapping(section, defaults, origin);
  }
  return peer;
}

Identity read_identity(const Section& section) {
  Identity identity{read_asn(section), section.get<net::Ipv4Address>("router-id")};
  if (identity.router_id.value == 0) section.refuse("router-id", "must not be 0.0.0.0");
  identity.cluster_id = section.get("cluster-id", identity.router_id);
  identity.numbers.safi = section.number("safi", identity.numbers.safi, 2, 254);
  identity.numbers.tunnel_type =
      section.number("tunnel-type", identity.numbers.tunnel_type, 1, 0xffff);
  return identity;
}

std::vector<net::Endpoint> read_listen(const Section& section) {
  const auto port = section.number("port", default_port, 1, 0xffff);
  if (!section.has("listen")) return {{"::", port}};
  std::vector<net::Endpoint> endpoints;
  for (const config::Value& value : section.required("listen").elements()) {
    // An IPv6 socket on an IPv4-mapped address listens on the IPv4 one.
    const auto scoped = value.as<ScopedAddress>();
    const net::IpAddress& address = scoped.address;
    if (address.ipv6() == nullptr || address.ipv6()->masked(96) != ipv4_mapped({})) {
      check_local_address(value, address, config::Scope::host);
    }
    endpoints.push_back({scoped.to_string(), port});
  }
  return endpoints;
}

PrefixFilter read_own_blocks(const Section& root) {
  std::vector<FilterEntry> entries;
  const auto add_blocks = [&](const Section& section) {
    for (const auto& block : section.list<net::Ipv4Prefix>("ipv4")) entries.push_back({block});
  };
  add_blocks(root.section("domain"));
  for (const Section& local : root.sections("local")) {
    if (read_origin(local) == net::Origin::local) add_blocks(local);
  }
  return PrefixFilter(entries);
}

void add_peer(Config& config, const Section& section, const Defaults& defaults) {
  if (config.peers.size() == peer_limit) section.refuse("address", "more than 4096 peers");
  PeerConfig peer = read_peer(section, config.identity, defaults);
  if (peer.session.passive && config.listen.empty()) {
    section.refuse("passive", "nothing listens for the peer, since bgp.listen is empty");
  }
  for (const PeerConfig& other : config.peers) {
    if (other.session.address == peer.session.address) {
      if (other.session.interface == peer.session.interface) {
        section.refuse("address", "another peer has this address");
      }
      // Linux keeps a listening socket's keys by address alone.
      if (other.session.password != peer.session.password) {
        section.refuse("password", "must be the same for peers with one link-local address");
      }
    }
    if (other.name == peer.name) section.refuse("name", "another peer has this name");
  }
  config.peers.push_back(std::move(peer));
}

void add_kernel_table(Config& config, const Section& section, const Defaults& defaults) {
  auto& tables = config.kernel_tables;
  if (tables.size() == kernel_table_limit) section.refuse("table", "more than 64 kernel tables");
  const auto table = static_cast<std::uint32_t>(section.required("table").integer(1, 0xffffffff));
  if (std::ranges::count(tables, table, &KernelTableConfig::table) != 0) {
    section.refuse("table", "this table is listed twice");
  }
  tables.push_back({table, read_filter(section, "import", true),
                    read_mapping(section, defaults, read_origin(section))});
}

}  // namespace

std::optional<Config> read_config(const Section& root) {
  if (!root.has("bgp")) return std::nullopt;
  const Section section = root.section("bgp");
  Config config{read_identity(section), read_listen(section),
                section.list<Community>("communities"), read_own_blocks(root)};
  Defaults defaults{section.find<net::MappingPrefix>("mapping-prefix"),
                    read_forwarding(section, net::Forwarding::both)};
  read_timers(section, defaults.peer);
  defaults.policies = read_policies(section);
  defaults.blackhole = section.get("blackhole", false);
  for (const Section& peer : section.sections("peer")) add_peer(config, peer, defaults);
  for (const Section& table : section.sections("kernel")) add_kernel_table(config, table, defaults);
  return config;
}

}  // namespace fourmap::control::bgp
