// A set of table changes that workers see whole or not at all.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "dataplane/api/settings.hpp"
#include "dataplane/api/traffic.hpp"

namespace fourmap::control {
class OriginValidator;
}

namespace fourmap::dataplane {

class Edge;
class Tap;

/// A value that origin validation has passed. Nothing else can make one, and a batch takes rules
/// and bindings in no other form.
template <class T>
class Authorised {
 public:
  const T& operator*() const { return value_; }
  const T* operator->() const { return &value_; }
  /// True if an `[[exception]]` let it pass, not a MOA.
  [[nodiscard]] bool excepted() const { return excepted_; }
  /// Where that exception's traffic is counted, if it is.
  [[nodiscard]] ExceptionMeter meter() const { return meter_; }
  bool operator==(const Authorised&) const = default;

 private:
  friend class control::OriginValidator;
  Authorised(const T& value, bool excepted, ExceptionMeter meter = 0)
      : value_(value), excepted_(excepted), meter_(meter) {}

  T value_;
  bool excepted_;
  ExceptionMeter meter_;
};

using AuthorisedRule = Authorised<net::Rule>;
using AuthorisedBinding = Authorised<net::Binding>;

/// All that holds for exactly one block. The default says nothing about it.
struct BlockState {
  /// The best rules, which share the block's traffic.
  std::span<const AuthorisedRule> rules;
  /// The rules are this PE's own: it serves the block.
  bool local = false;
  /// Every pair that may be the source of mapped IPv6, whether or not a rule uses it.
  std::span<const AuthorisedBinding> bindings;
  /// A MOA or `domain.ipv4` names the block, so its addresses never ride on a shorter exception.
  bool guarded = false;
  /// A `[[fallback]]` names the block: no guard holds for those of its addresses that have no rule.
  bool fallback = false;
  /// This PE's own rules, beside best ones that are remote. The block is then still a local source,
  /// and what the core sends to it here is delivered.
  std::span<const AuthorisedRule> backup;
  /// The block is one address, and this rule has its traffic discarded (RFC 7999).
  std::optional<AuthorisedRule> blackhole;
};

/// One way out, down to the Ethernet header.
struct Path {
  PortId port = 0;
  std::uint16_t vlan = 0;  ///< Of the outer tag; 0 for untagged.
  std::uint16_t mtu = 0xffff;
  net::MacAddress source;
  std::optional<net::MacAddress> destination;  ///< Empty while the neighbour is unresolved.
  std::uint16_t vlan_type = 0x8100;            ///< 0x88a8 for a service tag of 802.1ad.
  std::uint16_t inner_vlan = 0;                ///< Of a second tag, if `vlan` is not 0.
  std::uint16_t inner_vlan_type = 0x8100;

  [[nodiscard]] CircuitKey circuit() const { return circuit_key(port, vlan); }
  bool operator==(const Path&) const = default;
};

/// Chosen by the caller, from 1 up and densely. Routes name next hops, so that a new MAC address
/// changes one entry however many routes use it.
using NextHopId = std::uint16_t;
/// Ends the search for a route with no way out, as a blackhole route does.
inline constexpr NextHopId no_next_hop = 0xfffe;

/// The neighbour that a packet waits for.
struct Unresolved {
  NextHopId next_hop = 0;
  std::uint16_t path = 0;      ///< Its index in the next hop.
  net::IpAddress destination;  ///< Of the packet that would leave, for routes with no gateway.
};

/// Later changes to one key override earlier ones.
class Batch {
 public:
  /// One mapping prefix of a block.
  struct Member {
    net::MappingPrefix prefix;
    net::Forwarding forwarding = net::Forwarding::both;
    net::Origin origin = net::Origin::local;
    bool excepted = false;
    ExceptionMeter meter = 0;

    static Member of(const AuthorisedRule& rule) {
      return {rule->binding.mapping_prefix, rule->forwarding, rule->origin, rule.excepted(),
              rule.meter()};
    }
    static Member of(const AuthorisedBinding& binding) {
      return {.prefix = binding->mapping_prefix,
              .excepted = binding.excepted(),
              .meter = binding.meter()};
    }

    auto operator<=>(const Member&) const = default;
  };

  /// Its rules, bindings and backup rules follow those of the block before it in `members`.
  struct Block {
    net::Ipv4Prefix block;
    std::uint32_t rules = 0;
    std::uint32_t bindings = 0;
    bool local = false;
    bool guarded = false;
    bool fallback = false;
    std::uint16_t backup = 0;
    bool blackholed = false;
  };

  struct Changes {
    std::vector<Block> blocks;
    std::vector<Member> members;
    std::vector<std::pair<NextHopId, std::vector<Path>>> next_hops;
    std::vector<std::pair<NextHopId, std::vector<CircuitKey>>> feasible;
    std::vector<std::pair<net::IpPrefix, std::optional<NextHopId>>> routes;
    std::vector<std::pair<PortId, PortSettings>> ports;
    std::optional<std::vector<net::IpAddress>> host_addresses;
    std::optional<Settings> settings;
    std::optional<std::shared_ptr<const Edge>> edge;
    std::optional<std::vector<std::shared_ptr<Tap>>> taps;
  };

  /// Replaces all that holds for `block`. Throws `std::invalid_argument` for a rule or binding of
  /// another block, and for a blackhole of more than one address.
  void set_block(const net::Ipv4Prefix& block, const BlockState& state);

  /// Paths share traffic by flow. With none, routes through `id` lead nowhere.
  void set_next_hop(NextHopId id, std::vector<Path> paths) {
    changes_.next_hops.emplace_back(id, std::move(paths));
  }
  /// A strict source check takes these circuits, too, as leading to the next hop's prefixes.
  void set_feasible(NextHopId id, std::vector<CircuitKey> circuits) {
    changes_.feasible.emplace_back(id, std::move(circuits));
  }
  /// Adds, replaces or (with no next hop) removes a route. IPv4 routes lead to local blocks. A
  /// mapping prefix takes the longest IPv6 route that covers all of it.
  void set_route(const net::IpPrefix& prefix, std::optional<NextHopId> next_hop) {
    changes_.routes.emplace_back(prefix, next_hop);
  }
  void set_port(PortId port, PortSettings settings) {
    changes_.ports.emplace_back(port, std::move(settings));
  }
  /// Replaces the addresses whose packets belong to Linux, even inside a mapped block.
  void set_host_addresses(std::vector<net::IpAddress> addresses) {
    changes_.host_addresses = std::move(addresses);
  }
  void set_settings(const Settings& settings) { changes_.settings = settings; }
  /// With null, there is none.
  void set_edge(std::shared_ptr<const Edge> edge) { changes_.edge = std::move(edge); }

  /// Replaces those that watch packets.
  void set_taps(std::vector<std::shared_ptr<Tap>> taps) { changes_.taps = std::move(taps); }

  [[nodiscard]] const Changes& changes() const { return changes_; }
  /// The number of changes. Two to one block, route, next hop or port count as two.
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] bool empty() const { return size() == 0; }

 private:
  Changes changes_;
};

/// Where batches go. One thread at a time may commit.
class TableWriter {
 public:
  TableWriter() = default;
  TableWriter(const TableWriter&) = delete;
  TableWriter& operator=(const TableWriter&) = delete;
  virtual ~TableWriter() = default;

  /// On return, no worker uses the table as it was before.
  virtual void commit(const Batch& batch) = 0;
};

}  // namespace fourmap::dataplane
