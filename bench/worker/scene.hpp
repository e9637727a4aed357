// A PE with an Internet-sized table, and traffic for it.
#pragma once

#include <string>
#include <vector>

#include "dataplane/table/tables.hpp"

namespace fourmap::bench {

/// The blocks of `routes/ipv4-table.txt.gz` under FOURMAP_TEST_DATA, or else as many made-up ones.
struct Blocks {
  std::vector<net::Ipv4Prefix> prefixes;
  std::string origin;
};
const Blocks& internet_blocks();

/// A remote host, as its own PE would map it.
struct Peer {
  net::Ipv4Address ipv4;
  net::Ipv6Address ipv6;
};

/// Random hosts in random blocks.
std::vector<net::Ipv4Address> random_hosts(std::span<const net::Ipv4Prefix> blocks,
                                           std::size_t count);

class Scene {
 public:
  /// Of all six lengths.
  static constexpr std::size_t mapping_prefixes = 1000;

  /// Binds each block to one of the mapping prefixes, at random.
  explicit Scene(std::span<const net::Ipv4Prefix> blocks);

  /// What rules of type `both` send.
  void prefer(net::Forwarding forwarding);

  dataplane::Tables& tables() { return tables_; }
  [[nodiscard]] const Peer& local() const { return local_; }
  /// Too many for their lookups to stay in a cache.
  [[nodiscard]] const std::vector<Peer>& peers() const { return peers_; }

 private:
  dataplane::Tables tables_;
  Peer local_;
  std::vector<Peer> peers_;
};

}  // namespace fourmap::bench
