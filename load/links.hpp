// The generator's two ports, which lead to the PE's customer port and its core port.
#pragma once

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/ports/port.hpp"
#include "dataplane/xdp/steering.hpp"
#include "load/quiescence.hpp"
#include "load/resolver.hpp"

namespace fourmap::load {

inline constexpr unsigned burst_size = 64;
using Burst = std::array<rte_mbuf*, burst_size>;

struct LinkOptions {
  std::string port;  ///< A Linux interface, or a DPDK device string.
  unsigned mtu = 0;  ///< What the frames need.
  /// For a virtual device that has no `mac` argument.
  net::MacAddress default_mac;
  bool promiscuous = false;
};

struct LinksOptions {
  LinkOptions customer;
  LinkOptions core;
  unsigned descriptors = 0;
  unsigned held_buffers = 0;  ///< What the caller may keep of each port's.
  unsigned queues = 0;        ///< 0 leaves it to the kind of device.
  std::vector<unsigned> cores;
  std::vector<std::string> eal_arguments;
};

struct Link {
  std::unique_ptr<dataplane::Port> port;
  /// The two ends share their queues. A full one refuses a frame that a wire would carry and the
  /// receiver would drop.
  bool shares_queues = false;
  unsigned descriptors = 0;
  unsigned rx_queues = 0;  ///< The port's own number is not for threads, as `check` writes it.
  io::Fd packet_socket;    ///< Of a promiscuous AF_XDP port.
  std::unique_ptr<Resolver> resolver;  ///< If the PE's IP address on the link is known.
};

class Links {
 public:
  /// Starts DPDK, and returns when both links are up. Once in a process.
  static Result<std::unique_ptr<Links>> open(const LinksOptions& options);

  [[nodiscard]] Link& link(Side side) { return links_[static_cast<std::size_t>(side)]; }
  [[nodiscard]] bool has_resolver() const { return links_[0].resolver || links_[1].resolver; }
  [[nodiscard]] Quiescence& quiescence() { return quiescence_; }
  /// Names a link that is down, if there is one. Also has a client try its peer again.
  Result<> check();

 private:
  Links() = default;
  bool is_up(dataplane::Port& port);
  Result<> add_link(const dataplane::PortOptions& options, rte_mempool* pool, unsigned threads,
                    bool promiscuous);
  Result<Link> open_link(const dataplane::PortOptions& options, rte_mempool* pool,
                         unsigned threads);

  Quiescence quiescence_;
  std::vector<dataplane::Pool> pools_;
  std::unique_ptr<dataplane::Steering> steering_;
  std::vector<Link> links_;
};

}  // namespace fourmap::load
