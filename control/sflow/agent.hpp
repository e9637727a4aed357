// control/sflow tells collectors of the IPv4 traffic on each circuit, by sFlow version 5. It owns
// their sockets and the sequence numbers, and runs on the control loop's thread.
//
// The workers pick the packets. The `Agent` takes a bounded number of them at each turn, adds the
// counters that are due, and has each `Collector` sent the `Datagram`s.
#pragma once

#include <map>

#include "control/sflow/collector.hpp"
#include "control/sflow/config.hpp"
#include "control/sflow/datagram.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::control::sflow {

class Agent {
 public:
  using Ports = std::function<std::vector<dataplane::PortStatus>()>;

  Agent(io::Loop& loop, Ports ports) : read_ports_(std::move(ports)), timer_(loop) {}

  /// With a config, `edge` must be the one that the workers have, or are about to get.
  void configure(const std::optional<Config>& config, std::shared_ptr<dataplane::Edge> edge);

  /// Empty while it is off.
  [[nodiscard]] const std::vector<Collector>& collectors() const { return collectors_; }
  /// Packet samples, since the start.
  [[nodiscard]] std::uint64_t exported() const { return exported_; }
  [[nodiscard]] std::uint64_t missed() const { return missed_; }

 private:
  void take_turn();
  /// Each returns true if it has left some for the next turn.
  bool export_packets();
  bool export_counters();
  void add(net::ByteView sample);
  void flush();

  Ports read_ports_;
  Config config_;
  std::shared_ptr<dataplane::Edge> edge_;
  std::vector<Collector> collectors_;
  Datagram datagram_;
  std::map<std::uint32_t, SourceState> sources_;  ///< By interface index.
  const io::Clock::time_point started_ = io::Clock::now();

  std::vector<dataplane::Sample>
      taken_;  ///< From the workers; those before `next_sample_` are done.
  std::size_t next_sample_ = 0;
  std::uint64_t missed_by_edge_ = 0;  ///< As `edge_` last had it.
  std::uint64_t exported_ = 0;
  std::uint64_t missed_ = 0;

  // A round of counter samples is spread over its interval.
  io::Clock::time_point round_began_;
  std::size_t next_circuit_ = 0;
  std::vector<dataplane::PortStatus> ports_;
  io::Clock::time_point ports_read_;
  io::Timer timer_;
};

}  // namespace fourmap::control::sflow
