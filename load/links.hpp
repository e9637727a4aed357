// The generator's two ports, which lead to the PE's customer port and its core port.
#pragma once

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/ports/port.hpp"
#include "dataplane/xdp/steering.hpp"

namespace fourmap::load {

struct LinkOptions {
  std::string port;  ///< A Linux interface, or a DPDK device string.
  unsigned mtu = 0;  ///< What the frames need.
  /// For a virtual device that has no `mac` argument.
  net::MacAddress default_mac;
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
};

class Links {
 public:
  /// Starts DPDK, and returns when both links are up. Once in a process.
  static Result<std::unique_ptr<Links>> open(const LinksOptions& options);

  [[nodiscard]] const Link& customer() const { return links_[0]; }
  [[nodiscard]] const Link& core() const { return links_[1]; }
  /// Names a link that is down, if there is one.
  Result<> check();

 private:
  Links() = default;
  Result<Link> open_link(const dataplane::PortOptions& options, rte_mempool* pool,
                         unsigned threads);

  std::vector<dataplane::Pool> pools_;
  std::unique_ptr<dataplane::Steering> steering_;
  std::vector<Link> links_;
};

}  // namespace fourmap::load
