// This folder shares a Linux interface between the workers and Linux. `steer.bpf.c` runs in the
// kernel and sorts frames, and `xdp_port` gives each queue an AF_XDP `socket` for the workers'
// share.
//
// `Steering` owns the program and its maps. The maps hold no policy of their own: after each commit
// the changed ranges are read off the workers' table. One thread may attach and assign interfaces
// while another commits. Before Linux 6.5, both need CAP_BPF.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <set>

#include "dataplane/api/batch.hpp"
#include "dataplane/xdp/prefix_sets.hpp"

struct bpf_object;

namespace fourmap::dataplane {

class Table;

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

  // The parts of `attach`, for an interface that has a link already.
  /// Returns where the interface's sockets go in the map.
  std::expected<std::uint32_t, int> reserve(unsigned ifindex);
  /// For any thread, as is `replace_program`. Both return 0 or an error number.
  [[nodiscard]] int set_sockets(std::uint32_t first, std::span<const int> sockets) const;
  /// In one step, so that Linux never gets our packets, and the driver does not reset the device.
  [[nodiscard]] int replace_program(const io::Fd& link, bool jumbo) const;

  /// Makes the interface follow the settings of this port.
  void assign(PortId port, unsigned ifindex);
  /// Frees the place of the port's interface, and of any that was attached and never assigned.
  void release(PortId port);

  /// `table` is the one that the workers use, and already has the batch. In this order a revocation
  /// never waits for the maps, and the workers know each block that is newly steered to them.
  void follow(const Batch& batch, const Table& table);
  /// In place of all the batches that it has not followed.
  void catch_up(const Table& table);
  /// In place of a table, for a load generator: the sockets that are attached from now on get all
  /// unicast IPv4 and IPv6.
  void take_all_ip();

  /// What this process holds for the maps. The kernel's tries are not in it.
  [[nodiscard]] static std::size_t memory_bytes() { return AddressMap::slash24_count; }

  /// The descriptor of the program, for running it on a test frame.
  [[nodiscard]] int program(bool jumbo = false) const;

 private:
  using Object = std::unique_ptr<bpf_object, void (*)(bpf_object*)>;
  using Mapping = std::unique_ptr<void, void (*)(void*)>;
  Steering(Object object, Mapping slash24s);

  [[nodiscard]] int map(const char* name) const;
  std::uint32_t first_socket(unsigned ifindex);
  [[nodiscard]] bool set_transit(unsigned ifindex, Transit transit);
  void follow_transit(PortId port);
  /// With no blocks, all addresses.
  void set_blocks(std::span<const Batch::Block> blocks, const Table& table);
  void set_host_addresses(const std::vector<net::IpAddress>& addresses);

  Object object_;
  Mapping slash24s_;
  AddressMap addresses_;
  PrefixSets prefix_sets_;
  BpfTrie<net::Ipv6Prefix, std::uint8_t> host_;
  std::set<net::Ipv6Prefix> host_addresses_;
  std::mutex ports_mutex_;  ///< For the next three.
  std::array<Transit, max_ports> transits_{};
  std::map<unsigned, std::uint32_t> first_sockets_;  ///< By interface.
  std::array<unsigned, max_ports> ifindexes_{};      ///< 0 for a port of another kind.
  Transit first_transit_ = Transit::kernel;
};

}  // namespace fourmap::dataplane
