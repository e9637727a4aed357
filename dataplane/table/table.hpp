// One copy of all that workers read: rules, bindings, routes, ports and settings.
#pragma once

#include <map>

#include "dataplane/table/block_index.hpp"
#include "dataplane/table/core_routes.hpp"
#include "dataplane/table/ownership.hpp"
#include "dataplane/table/port_filter.hpp"
#include "dataplane/table/records.hpp"
#include "dataplane/table/return_paths.hpp"

namespace fourmap::dataplane {

/// An IPv4 address with the rule or binding by which an IPv6 address embeds it.
struct Embedded {
  net::Ipv4Address address;
  const Batch::Member* member = nullptr;
};

/// What the LPM tables alone can say of an IPv6 address.
struct QuickReading {
  net::Ipv4Address address;
  Leaf leaf = 0;             ///< 0 if they show no reading.
  std::uint8_t length = 0;   ///< Of the mapping prefix.
  bool is_stranger = false;  ///< It is certain that there is none.
};

class Table {
 public:
  Table();

  /// Only while no worker reads this copy.
  void apply(const Batch::Changes& changes);

  [[nodiscard]] const Settings& settings() const { return settings_; }
  [[nodiscard]] const PortFilter& port(PortId id) const { return ports_[id]; }
  [[nodiscard]] const BlockIndex& index() const { return index_; }
  [[nodiscard]] const KnownPrefixes& known_prefixes() const { return groups_.prefixes(); }
  [[nodiscard]] const Group& group(GroupId id) const { return groups_[id]; }
  /// By `GroupId`.
  [[nodiscard]] const Records& mappings() const { return mappings_; }
  /// By `NextHopId`, for IPv4.
  [[nodiscard]] const Adjacencies& next_hops() const { return next_hops_; }

  /// Null if none is configured.
  [[nodiscard]] const Circuits* edge() const { return edge_.get(); }
  [[nodiscard]] const ReturnPaths& return_paths() const { return return_paths_; }
  /// The source check of a circuit of `edge`.
  [[nodiscard]] bool may_send_from(CircuitId circuit, net::Ipv4Address source) const;

  [[nodiscard]] std::span<const std::shared_ptr<Tap>> taps() const { return taps_; }
  [[nodiscard]] const absl::flat_hash_map<net::MappingPrefix, MeterId>& meters() const {
    return meters_;
  }
  /// For each exception, the meter of its mapping prefix.
  [[nodiscard]] const std::map<ExceptionMeter, MeterId>& exception_meters() const {
    return exception_meters_;
  }
  [[nodiscard]] MeterId meter_of(const Batch::Member& member) const;

  /// Of the parts that grow with the rules and routes.
  [[nodiscard]] std::size_t memory_bytes() const {
    return index_.memory_bytes() + mappings_.memory_bytes() + next_hops_.memory_bytes();
  }

  /// The rule that gives a local source its mapping prefix, or null.
  [[nodiscard]] const Batch::Member* local_rule(net::Ipv4Address address) const;
  /// Reads `address` as an address of a local block in that block's prefix.
  [[nodiscard]] std::optional<Embedded> find_local(const net::Ipv6Address& address) const;
  /// Reads `address` as any authorised pair; if there are several, as one with `likely`.
  [[nodiscard]] std::optional<Embedded> find_authorised(
      const net::Ipv6Address& address, std::optional<net::Ipv4Address> likely = {}) const;
  /// For the fast path: what `find_local` or `find_authorised` would, where that takes no search.
  [[nodiscard]] QuickReading read_quickly(BlockIndex::Column column,
                                          const net::Ipv6Address& address) const;
  [[nodiscard]] bool is_host_address(const net::IpAddress& address) const;
  /// A customer's block may hold an address of ours, which is not the customer's to blackhole.
  [[nodiscard]] bool is_blackholed(net::Ipv4Address address) const {
    return index_.is_blackholed(address) && !is_host_address(address);
  }
  [[nodiscard]] const std::vector<net::IpAddress>& host_addresses() const {
    return host_addresses_;
  }
  using OwnershipVisitor = absl::FunctionRef<void(std::uint32_t, std::uint32_t, const Ownership&)>;
  /// Visits all addresses, in order and in runs from a first to a last one.
  void for_each_ownership(OwnershipVisitor visit) const;
  /// Visits, in order and in runs from a first to a last address, all the /24s whose ownership the
  /// last `apply` may have changed. `blocks` are its blocks.
  void for_each_changed_ownership(std::span<const Batch::Block> blocks,
                                  OwnershipVisitor visit) const;

 private:
  [[nodiscard]] std::optional<Embedded> find(BlockIndex::Column column,
                                             const net::Ipv6Address& address,
                                             std::optional<net::Ipv4Address> likely) const;
  [[nodiscard]] std::optional<Embedded> find_shortest(BlockIndex::Column column,
                                                      const net::Ipv6Address& address) const;
  [[nodiscard]] const Batch::Member* find(BlockIndex::Column column, net::Ipv4Address address,
                                          const net::MappingPrefix& prefix) const;
  [[nodiscard]] Ownership ownership_of(const BlockIndex::Covering& entries) const;
  void set_blocks(const Batch::Changes& changes);
  void mark_host_addresses(bool host);
  void add_paths(std::vector<Choice>& choices, const Choice& choice,
                 std::uint16_t ether_type) const;
  void add_meter(const Batch::Member& member);
  void build_mapping(GroupId id);
  void build_next_hop(NextHopId id);

  Settings settings_;
  std::array<PortFilter, max_ports> ports_;
  BlockIndex index_;
  Groups groups_;
  Records mappings_;
  Adjacencies next_hops_;
  std::vector<std::vector<Path>> paths_;  ///< By `NextHopId`.
  CoreRoutes core_routes_;
  std::shared_ptr<const Circuits> edge_;
  ReturnPaths return_paths_;
  std::vector<std::shared_ptr<Tap>> taps_;
  absl::flat_hash_map<net::MappingPrefix, MeterId> meters_;
  std::vector<net::IpAddress> host_addresses_;  ///< Sorted.
  std::map<ExceptionMeter, MeterId> exception_meters_;
};

}  // namespace fourmap::dataplane
