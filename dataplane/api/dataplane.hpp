// This folder is all that the control plane and the programs may see of the data plane. It holds
// values and interfaces, owns nothing, and includes no other folder of the data plane. Changes go
// in as a `Batch`; counters, port states and watched packets come out. `Dataplane` says which
// thread calls what.
//
// A packet's way leads through `ports` or `xdp`, `queue`, `worker`, and `fast` or `slow`, which
// read `table`. Packets for Linux leave through `punt`. `runtime` puts these together.
#pragma once

#include <map>
#include <memory>

#include "dataplane/api/batch.hpp"
#include "dataplane/api/counters.hpp"
#include "dataplane/api/explanation.hpp"
#include "dataplane/api/options.hpp"
#include "dataplane/api/traffic.hpp"

namespace fourmap::dataplane {

/// Frames as the port saw them. What became of them is in the workers' `Counters`.
struct PortCounters {
  std::uint64_t rx_packets = 0;
  std::uint64_t rx_bytes = 0;
  std::uint64_t rx_missed = 0;  ///< Lost for want of room in a queue, or of a buffer.
  std::uint64_t rx_errors = 0;
  std::uint64_t tx_packets = 0;
  std::uint64_t tx_bytes = 0;
  std::uint64_t tx_errors = 0;
  std::uint64_t to_host = 0;       ///< Written to the TAP interface or the virtual interface.
  std::uint64_t from_host = 0;     ///< Read from there.
  std::uint64_t host_dropped = 0;  ///< Lost either way, to the rate limit or a full queue.
};

/// The other end of a link, as its LACP frames tell.
struct LacpPartner {
  net::MacAddress system;
  std::uint16_t key = 0;
  std::uint16_t port = 0;
};

struct BondMember {
  std::string device;
  std::string driver;
  bool up = false;
  bool active = false;  ///< The bond uses it.
  std::optional<LacpPartner> partner;
  std::string fault;  ///< Why it is not in use, if there is more to say than that its link is down.
  PortCounters counters;
};

struct PortStatus {
  std::string name;
  std::string driver;
  /// The Linux interface that stands for the port: its own, or its TAP interface. Empty if none
  /// does.
  std::string interface;
  unsigned ifindex = 0;
  net::MacAddress mac;
  /// False if frames for any MAC address are forwarded, as on a point-to-point virtual device.
  bool checks_mac = true;
  std::uint16_t mtu = 0;  ///< The most that its buffers take.
  bool up = false;
  unsigned megabits = 0;  ///< A second; 0 if unknown.
  unsigned rx_queues = 0;
  unsigned tx_queues = 0;
  PortCounters counters;
  std::string fault;  ///< Why it is down, if there is more to say than that it has no link.
  std::vector<BondMember> members;
  PortId number = 0;
  bool is_virtual = false;  ///< The virtual interface.
};

/// `max_ports` of them. A number that no port has gets one that is nameless and down.
inline std::vector<PortStatus> by_number(std::vector<PortStatus> ports) {
  std::vector<PortStatus> all(max_ports);
  for (PortStatus& port : ports) all[port.number] = std::move(port);
  return all;
}

/// A worker's sign of life.
struct Pulse {
  int thread = 0;           ///< Its ID in Linux; 0 while it does not run.
  std::uint64_t polls = 0;  ///< Grows at least 20 times a second.
};

/// A NUMA node is the one that Linux reports now, or -1 if it does not tell.
struct Health {
  struct Worker {
    int numa_node = -1;
    std::size_t pool = 0;   ///< For the packets that it makes. An index of `pools`.
    std::size_t table = 0;  ///< An index of `table_nodes`.
    std::map<std::string, std::vector<unsigned>> rx_queues;  ///< By the name of their port.
  };
  struct Pool {
    int numa_node = -1;
    unsigned frame_size = 0;
    std::uint64_t buffers = 0;
    std::uint64_t free_buffers = 0;
    std::vector<std::string> ports;  ///< Those that receive into it.
  };
  struct SoftwareRss {
    std::string port;
    std::uint64_t handed_over = 0;
    std::uint64_t lost = 0;  ///< To a full ring. The port's `rx_missed` has them too.
  };

  std::vector<bool> stalled;  ///< By worker.
  std::uint64_t buffers = 0;  ///< For packets, in all pools.
  std::uint64_t free_buffers = 0;
  std::uint64_t table_bytes = 0;  ///< Of all copies of the table, and of the XDP program's map.
  std::vector<Worker> workers;
  std::vector<Pool> pools;
  std::vector<int> table_nodes;  ///< One for each replica of the table.
  std::vector<SoftwareRss> software_rss;
};

struct HandedPort;
struct EarlierCounts;

/// Three threads may use this at once: the table writer calls `commit`, one that may block makes
/// the changes, and the control loop calls all else. The control loop's calls wait neither for a
/// commit, nor for a change, nor for a worker.
class Dataplane : public TableWriter {
 public:
  /// Starts DPDK, the ports and the workers, with an empty table. Once in a process.
  /// With a predecessor's ports in `handed`, which must be all of ours, they start released.
  static Result<std::unique_ptr<Dataplane>> start(const Options& options,
                                                  std::span<HandedPort> handed = {});

  /// Of those that run.
  [[nodiscard]] virtual std::vector<Counters> worker_counters() const = 0;
  /// Of all workers that there have ever been.
  [[nodiscard]] virtual Counters counters() const = 0;
  /// In the order of `Options::ports`. The virtual interface, if there is one, comes last.
  [[nodiscard]] virtual std::vector<PortStatus> ports() const = 0;
  [[nodiscard]] virtual Health health() const = 0;
  /// By worker.
  [[nodiscard]] virtual std::vector<Pulse> pulses() const { return {}; }
  /// Asks the real forwarding code what it would do with a packet. Nothing is sent or counted.
  [[nodiscard]] virtual Result<Explanation> explain(const Probe& probe) const = 0;
  /// The mapping prefixes that have had traffic while `Settings::meter_prefixes` was on.
  [[nodiscard]] virtual std::vector<PrefixTraffic> traffic() const = 0;

  /// Ports that read a capture file wait for this, or it would pass before there are rules.
  virtual void play_captures() = 0;

  /// Follows link states, reconnects to peers, and logs trouble. Call it five times a second. True
  /// if a port has gone up or down.
  virtual bool maintain() = 0;

  /// Readable while there are neighbours to take.
  [[nodiscard]] virtual int unresolved_fd() const = 0;
  /// The neighbours that packets wait for. Those are tried again after each commit.
  virtual std::vector<Unresolved> take_unresolved() = 0;

  // A change of ports and workers, in three steps. Each waits for devices and for the workers, who
  // forward on the other ports all the while. The thread needs the privileges to open ports.
  /// Opens the ports that are new or different, and starts the new workers. Nobody receives on
  /// those ports yet, since the tables know nothing of them. If it fails, it undoes all that.
  virtual Result<> begin_change(const Options& wanted) = 0;
  /// Call it once the tables have the ports' settings, and an `Edge` that has room for the workers.
  /// Deals the receive queues out anew, and stops the workers that are too many.
  virtual void apply_change() = 0;
  /// Call it once no route leads to a port that goes. Closes those.
  virtual void end_change() = 0;
  /// In place of the last two.
  virtual void cancel_change() = 0;

  /// True if a port's interface has come, or has changed, or if there is memory to give back.
  [[nodiscard]] virtual bool needs_repair() const = 0;
  /// For the thread of the changes, between them.
  virtual void repair() = 0;

  // A take-over. A released port leaves its device to another process, and keeps its last status.
  [[nodiscard]] virtual std::vector<HandedPort> ports_to_hand_over() const = 0;
  virtual void release_ports() = 0;
  /// It and the calls that follow it are for the thread of the changes.
  virtual void acquire_ports() = 0;
  /// Call it every millisecond after either of those, until it is not false. A port that could not
  /// be acquired is down, and comes up by itself.
  virtual Result<bool> advance_hand_over() = 0;
  virtual void count_on_from(const EarlierCounts& counts) = 0;
};

}  // namespace fourmap::dataplane
