#include "load/links.hpp"

#include <fcntl.h>
#include <rte_memory.h>

#include <csignal>
#include <map>
#include <thread>

#include "dataplane/api/interface.hpp"
#include "dataplane/api/pci.hpp"
#include "dataplane/ports/ethdev_port.hpp"
#include "dataplane/xdp/xdp_port.hpp"
#include "load/attendant.hpp"
#include "net/try.hpp"

namespace fourmap::load {
namespace {

using namespace std::chrono_literals;
using dataplane::DeviceString;
using dataplane::PortOptions;

/// Copper links take several seconds to negotiate.
constexpr auto wait_for_links = 20s;

/// In a buffer, for the Ethernet header and for a frame that is longer than it should be.
constexpr unsigned spare_room = 128;

bool is_memif(const PortOptions& port) { return port.device.starts_with("net_memif"); }

bool shares_queues(const DeviceString& device) {
  return device.is("net_memif") || device.is("net_vhost") || device.is("net_virtio_user");
}

void await(auto condition) {
  const auto deadline = std::chrono::steady_clock::now() + wait_for_links;
  while (!condition() && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(10ms);
  }
}

/// A zero-copy memif client passes its peer the files of DPDK's memory and then closes them, though
/// they are not its own. The next client would pass, and close, whatever has their numbers by then.
class MemoryFiles {
 public:
  MemoryFiles() {
    const auto note = [](const rte_memseg_list*, const rte_memseg* segment, void* self) {
      const int fd = rte_memseg_get_fd_thread_unsafe(segment);
      auto& copies = static_cast<MemoryFiles*>(self)->copies_;
      if (fd >= 0 && !copies.contains(fd)) copies.emplace(fd, io::Fd::duplicate(fd));
      return 0;
    };
    rte_memseg_walk(note, this);
  }

  void reopen() const {
    for (const auto& [fd, copy] : copies_) {
      if (fcntl(fd, F_GETFD) < 0) dup3(copy.get(), fd, O_CLOEXEC);
    }
  }

 private:
  std::map<int, io::Fd> copies_;
};

Result<PortOptions> describe(std::string name, const LinkOptions& link, const LinksOptions& all) {
  PortOptions port{.name = std::move(name), .descriptors = all.descriptors, .software_rss = false};
  const auto device = DeviceString::parse(link.port);
  if (device && !dataplane::find_interface(link.port) && !device->is("net_af_xdp")) {
    port.device = link.port;
    port.mtu = std::max<std::uint16_t>(port.mtu, link.mtu);
    port.queues = all.queues;
    if (shares_queues(*device) && !device->find("mac")) port.mac = link.default_mac;
  } else if (!device && link.port.contains(',')) {
    return std::unexpected(device.error());
  } else {
    port.interface = device ? device->find("iface").value_or(link.port) : link.port;
    const auto interface = dataplane::find_interface(port.interface);
    if (interface && interface->mtu < link.mtu) {
      return fail("these frames need an MTU of {} on {}, which has {}", link.mtu, port.interface,
                  interface->mtu);
    }
  }
  if (const auto fault = dataplane::Machine().check_port(port)) return fail("{}", *fault);
  // The daemon would wait for such a device.
  for (const DeviceString& each : devices_of(port)) {
    if (!each.is_pci()) continue;
    if (const auto fault = dataplane::PciDevice(each.name()).check()) return fail("{}", *fault);
  }
  return port;
}

}  // namespace

Result<std::unique_ptr<Links>> Links::open(const LinksOptions& options) {
  const auto customer = TRY(within("--customer", describe("customer", options.customer, options)));
  const auto core = TRY(within("--core", describe("core", options.core, options)));
  const dataplane::Options wanted{.ports = {customer, core},
                                  .workers = std::max<unsigned>(options.cores.size(), 1)};
  dataplane::EalOptions eal{.arguments = options.eal_arguments};
  eal.arguments.emplace_back("--single-file-segments");  // For memif's zero-copy=yes.
  std::vector<std::string> names;
  for (const PortOptions& port : wanted.ports) {
    names.push_back(port.interface);
    for (const DeviceString& device : devices_of(port)) {
      names.back() = device.name();
      if (device.is_pci()) eal.pci_devices.push_back(device.to_string());
    }
  }
  if (names[0] == names[1]) return fail("--customer and --core are both {}", names[0]);

  const dataplane::Machine machine;
  dataplane::Options planned = wanted;
  // A queue is given twice its descriptors in buffers.
  for (PortOptions& port : planned.ports) port.descriptors += (options.held_buffers + 1) / 2;
  const dataplane::MemoryPlan plan = machine.plan_memory(planned);
  if (const auto fault = machine.check_hugepages(plan)) return fail("{}", *fault);
  eal.hugepages = plan.hugepages;
  eal.megabytes = plan.megabytes;
  std::signal(SIGPIPE, SIG_IGN);  // virtio-user writes to a peer that may have died.
  TRY(start_eal(eal));

  std::unique_ptr<Links> links(new Links);
  for (const dataplane::PoolPlan& pool : plan.pools) {
    dataplane::PoolOptions buffers{pool.buffers, pool.frame_size, pool.numa_node, pool.dma,
                                   pool.within_page};
    if (std::ranges::all_of(wanted.ports, is_memif)) {
      // memif takes buffers of any size, and small ones need far fewer TLB entries.
      buffers.frame_size = std::max(options.customer.mtu, options.core.mtu) + spare_room;
    }
    links->pools_.push_back(TRY(dataplane::make_pool(buffers)));
  }
  for (const PortOptions& port : wanted.ports) {
    rte_mempool* pool = links->pools_[plan.pool_of_port[links->links_.size()]].get();
    const bool promiscuous = (links->links_.empty() ? options.customer : options.core).promiscuous;
    TRY(within("--" + port.name, links->add_link(port, pool, wanted.workers, promiscuous)));
  }
  await([&] { return links->check().has_value(); });
  TRY(links->check());
  return links;
}

bool Links::is_up(dataplane::Port& port) {
  port.maintain(quiescence_);
  return port.status().up;
}

Result<> Links::add_link(const PortOptions& options, rte_mempool* pool, unsigned threads,
                         bool promiscuous) {
  Link link = TRY(open_link(options, pool, threads));
  link.rx_queues = link.port->status().rx_queues;
  link.port->set_promiscuous(promiscuous);
  if (promiscuous && !options.interface.empty()) {
    link.packet_socket = TRY(open_packet_socket(link.port->status().ifindex));
  }
  links_.push_back(std::move(link));
  return {};
}

Result<Link> Links::open_link(const PortOptions& options, rte_mempool* pool, unsigned threads) {
  Link link{.descriptors = options.descriptors};
  if (options.interface.empty()) {
    const DeviceString device = devices_of(options).front();
    const MemoryFiles files;
    // Each port sends from its own pool alone. Half of the threads send, and half receive.
    link.port = TRY(open_ethdev_port(options, {pool, true, (threads + 1) / 2}));
    link.shares_queues = shares_queues(device);
    if (device.find("zero-copy") == "yes") {
      await([&] { return is_up(*link.port); });
      files.reopen();
    }
    return link;
  }
  if (!steering_) {
    steering_ = TRY(dataplane::Steering::load());
    steering_->take_all_ip();
  }
  link.port = TRY(open_xdp_port(options, pool, *steering_));
  return link;
}

Result<> Links::check() {
  Result<> verdict;
  for (const Link& link : links_) {
    if (!is_up(*link.port) && verdict) {
      verdict = fail("the link of --{} is down", link.port->status().name);
    }
  }
  return verdict;
}

}  // namespace fourmap::load
