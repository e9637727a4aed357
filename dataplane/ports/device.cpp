#include "dataplane/ports/device.hpp"

#include <rte_bus_vdev.h>
#include <rte_dev.h>
#include <rte_ethdev.h>

#include "dataplane/api/pci.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/memif_listener.hpp"
#include "dataplane/ports/socket_file.hpp"

namespace fourmap::dataplane {
namespace {

/// By DPDK's number of the device. Its interrupt thread writes here, and may do so after a `Device`
/// has gone.
std::array<std::atomic<Device::Event>, RTE_MAX_ETHPORTS> device_events;

/// DPDK's lists of buses and devices have no lock of their own.
std::mutex bus_mutex;

void listen_for_events() {
  // Linux asks the user of a VFIO device to let go of it, and waits until that has happened.
  rte_dev_event_callback_register(
      nullptr,
      [](const char* name, rte_dev_event_type type, void* /*argument*/) {
        std::uint16_t id = 0;
        if (type == RTE_DEV_EVENT_REMOVE && rte_eth_dev_get_port_by_name(name, &id) == 0) {
          device_events.at(id) = Device::Event::removal;
        }
      },
      nullptr);
  const auto note = [](std::uint16_t id, rte_eth_event_type type, void* /*argument*/,
                       void* /*result*/) {
    auto none = Device::Event::none;
    if (type == RTE_ETH_EVENT_INTR_RMV) device_events.at(id) = Device::Event::removal;
    device_events.at(id).compare_exchange_strong(none, Device::Event::reset);
    return 0;
  };
  for (const auto type : {RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV}) {
    rte_eth_dev_callback_register(RTE_ETH_ALL, type, note, nullptr);
  }
}

int plug(const DeviceString& device) {
  const std::string text = device.to_string();
  if (device.is_pci()) return rte_dev_probe(text.c_str());
  // That call takes only 127 characters in DPDK 24.11, which two paths of captures exceed.
  return rte_vdev_init(device.name().c_str(),
                       text.c_str() + std::min(text.size(), device.name().size() + 1));
}

}  // namespace

std::optional<std::string> obstacle_to(const DeviceString& device) {
  if (!device.is_pci()) return std::nullopt;
  const PciDevice pci(device.name());
  auto fault = pci.check();
  if (!fault) fault = pci.check_access();
  return fault ? std::optional(fault->to_string()) : std::nullopt;
}

Result<std::unique_ptr<Device>> Device::probe(const DeviceString& device) {
  const std::scoped_lock held(bus_mutex);
  static std::once_flag listening;
  std::call_once(listening, listen_for_events);
  if (const auto path = device.listening_path()) remove_dead_socket(*path);

  dpdk_error(0);  // Forgets what earlier devices logged.
  std::uint16_t id = 0;
  const auto found = [&] { return rte_eth_dev_get_port_by_name(device.name().c_str(), &id) == 0; };
  // The PCI devices that were there at start were probed by the EAL.
  int status = 0;
  std::shared_ptr<MemifListener> listener;
  if (device.is("net_memif")) {
    listener = MemifListener::of_probe(device.find("socket").value_or("/run/memif.sock"),
                                       [&] { return (status = plug(device)) >= 0; });
  } else if (!device.is_pci() || !found()) {
    status = plug(device);
  }
  if (status < 0 || !found()) {
    const PciDevice pci(device.name());
    const bool privileged = device.is_pci() && pci.opens_only_at_start();
    return fail("DPDK cannot open {}: {}{}", net::printable(device.name()),
                dpdk_error(status < 0 ? status : ENODEV),
                privileged
                    ? "; such a device needs the privileges that the daemon has only as it starts"
                    : "");
  }
  device_events.at(id) = Event::none;
  std::unique_ptr<Device> probed(new Device(device, id));
  probed->listener_ = std::move(listener);
  return probed;
}

Device::Device(DeviceString string, std::uint16_t id) : string_(std::move(string)), id_(id) {
  if (rte_eth_dev_info info{}; rte_eth_dev_info_get(id_, &info) == 0) {
    driver_ = info.driver_name;
    bus_device_ = info.device;
  }
}

Device::~Device() {
  const std::scoped_lock held(bus_mutex);
  if (listener_.use_count() == 1) listener_->stop_accepting();
  rte_eth_dev_stop(id_);
  rte_eth_dev_close(id_);
  if (bus_device_ != nullptr) rte_dev_remove(bus_device_);
  listener_.reset();
}

Device::Event Device::event() const { return device_events.at(id_); }

std::string Device::event_text() const {
  return net::printable(string_.name()) +
         (event() == Event::removal ? " was removed" : " asked for a reset");
}

bool Device::reset() {
  auto asked = Event::reset;
  if (!device_events.at(id_).compare_exchange_strong(asked, Event::none)) return false;
  if (rte_eth_dev_reset(id_) != 0) return false;
  clear_counters();  // Some drivers do this in a reset, and some do not.
  return true;
}

void Device::clear_counters() {
  rte_eth_stats_reset(id_);
  counted_ = {};
}

net::MacAddress Device::mac() const {
  rte_ether_addr address{};
  rte_eth_macaddr_get(id_, &address);
  return {std::to_array(address.addr_bytes)};
}

Device::Link Device::link() const {
  rte_eth_link link{};
  if (rte_eth_link_get_nowait(id_, &link) != 0) return {};
  return {link.link_status == RTE_ETH_LINK_UP,
          link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed};
}

PortCounters Device::counters() const {
  rte_eth_stats stats{};
  // iavf does not answer from the moment that it wants a reset.
  if (rte_eth_stats_get(id_, &stats) != 0) return counted_;
  return counted_ = {.rx_packets = stats.ipackets,
                     .rx_bytes = stats.ibytes,
                     .rx_missed = stats.imissed + stats.rx_nombuf,
                     .rx_errors = stats.ierrors,
                     .tx_packets = stats.opackets,
                     .tx_bytes = stats.obytes,
                     .tx_errors = stats.oerrors};
}

PortCounters& operator+=(PortCounters& sum, const PortCounters& more) {
  for (const auto counter :
       {&PortCounters::rx_packets, &PortCounters::rx_bytes, &PortCounters::rx_missed,
        &PortCounters::rx_errors, &PortCounters::tx_packets, &PortCounters::tx_bytes,
        &PortCounters::tx_errors, &PortCounters::to_host, &PortCounters::from_host,
        &PortCounters::host_dropped}) {
    sum.*counter += more.*counter;
  }
  return sum;
}

std::unexpected<std::string> Device::refused(std::string_view step, int status) const {
  return fail("cannot {} {}: {}", step, net::printable(string_.name()), dpdk_error(status));
}

}  // namespace fourmap::dataplane
