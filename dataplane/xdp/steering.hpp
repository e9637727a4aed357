// Loads the XDP program, attaches it to interfaces, and keeps its maps in step with the table.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "dataplane/api/batch.hpp"
#include "dataplane/xdp/slash24_map.hpp"
#include "io/fd.hpp"

struct bpf_object;

namespace fourmap::dataplane {

class Steering {
 public:
  static Result<std::unique_ptr<Steering>> load();

  struct Attachment {
    unsigned ifindex = 0;
    bool generic = false;
    bool jumbo = false;
    std::vector<int> sockets;  ///< By receive queue.
  };
  /// The program stays on the interface while the result is open, and so ends with the process,
  /// however that ends. The error is an error number.
  std::expected<io::Fd, int> attach(const Attachment& attachment);

  void follow(const Batch& batch);
  /// In place of a table, for a load generator: the sockets get all unicast IPv4 and IPv6.
  void take_all_ip();

  /// What this process holds for the maps. The kernel's tries are not in it.
  [[nodiscard]] std::size_t memory_bytes() const { return answers_.memory_bytes(); }

  /// The descriptor of the program, for running it on a test frame.
  [[nodiscard]] int program(bool jumbo = false) const;

 private:
  using Object = std::unique_ptr<bpf_object, void (*)(bpf_object*)>;
  using Mapping = std::unique_ptr<void, void (*)(void*)>;
  Steering(Object object, Mapping answers);

  [[nodiscard]] int map(const char* name) const;
  void set_block(const net::Ipv4Prefix& block, steer_block_kind kind);
  void set_embedded(const net::Ipv4Prefix& block, std::span<const Batch::Member> rules);
  void set_host_addresses(const std::vector<net::IpAddress>& addresses);

  Object object_;
  Mapping answers_memory_;
  Slash24Map answers_;
  int long_blocks_;
  int embedded_;
  std::map<unsigned, std::uint32_t> first_sockets_;  ///< By interface.
  std::multimap<net::Ipv4Prefix, net::Ipv6Prefix> local_blocks_;
  /// Two blocks may embed as one prefix, where mapping prefixes nest.
  std::multiset<net::Ipv6Prefix> embedded_prefixes_;
  std::set<net::Ipv6Address> host_addresses_;
};

}  // namespace fourmap::dataplane
