#include "dataplane/runtime/port_slot.hpp"

#include <future>

#include "dataplane/memif/memif_port.hpp"
#include "dataplane/ports/device.hpp"
#include "dataplane/ports/ethdev_port.hpp"
#include "dataplane/punt/virtual_port.hpp"
#include "dataplane/xdp/steering.hpp"
#include "dataplane/xdp/xdp_port.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

Result<std::unique_ptr<Port>> open_device(const PortOptions& options, const EthdevContext& context,
                                          const HandedPort* handed) {
  if (TRY(DeviceString::parse(options.device)).is("net_memif")) {
    return open_memif_port(options, context.pool, handed);
  }
  const auto is_vhost = [](const DeviceString& device) { return device.is("net_vhost"); };
  if (std::ranges::none_of(devices_of(options), is_vhost) || io::reserved_capabilities() == 0) {
    return open_ethdev_port(options, context, handed);
  }
  // This driver starts threads that talk to a guest. They would inherit what only we should have.
  return std::async(std::launch::async,
                    [&, reserved = io::reserved_capabilities()] {
                      io::keep_only(~reserved);
                      return open_ethdev_port(options, context, handed);
                    })
      .get();
}

}  // namespace

bool device_reaches_buffers(const PortOptions& port) {
  return std::ranges::any_of(devices_of(port), [](const DeviceString& device) {
    return device.is_pci() || device.is("net_virtio_user");
  });
}

void PortSlot::Counts::add(const Reception* spreading) {
  if (spreading == nullptr || !spreading->rss) return;
  handed_over += spreading->rss->handed_over();
  lost += spreading->rss->lost();
}

Result<PortSlot> PortSlot::open(const PortOptions& options, BufferPools::Lease lease,
                                unsigned workers, Steering* steering, HandedPort* handed) {
  PortSlot slot{
      .options = options, .reaches_buffers = device_reaches_buffers(options), .lease = lease};
  if (options.interface.empty()) {
    slot.port = TRY(open_device(options, {lease.pool, lease.only_pool, workers}, handed));
  } else {
    slot.port = TRY(open_xdp_port(options, lease.pool, *steering, handed));
    steering->assign(options.number, slot.port->status().ifindex);
  }
  slot.tx_locks = std::vector<TimeoutMutex>(slot.port->queues().tx);
  if (!options.tap.empty()) {
    auto tap = handed != nullptr
                   ? Tun::inherit(std::move(handed->tun), options.tap, true)
                   : TRY(Tun::open(options.tap, slot.port->status().mac, options.mtu));
    slot.punt = std::make_unique<PuntInterface>(std::move(tap), lease.pool);
  }
  return slot;
}

Result<PortSlot> PortSlot::open_virtual(const Options& options, rte_mempool* pool,
                                        const PuntThread& punt_thread, HandedPort* handed) {
  auto tun = handed != nullptr
                 ? Tun::inherit(std::move(handed->tun), handed->status.interface, false)
                 : TRY(Tun::open(options.virtual_interface, std::nullopt, virtual_interface_mtu));
  PortSlot slot{.options = {.name = tun.name,
                            .software_rss = false,
                            .number = options.at_start.virtual_number},
                .is_virtual = true,
                .lease = {pool},
                .tx_locks = std::vector<TimeoutMutex>(options.workers)};
  slot.punt = std::make_unique<PuntInterface>(std::move(tun), pool);
  slot.port = std::make_unique<VirtualPort>(*slot.punt, punt_thread, options.workers);
  return slot;
}

PortSlot PortSlot::absent(const PortOptions& options, std::string fault,
                          AbsentPort::Clock::time_point retry) {
  return {.options = options,
          .port = std::make_unique<AbsentPort>(options, std::move(fault), retry)};
}

PortSlot::Counts PortSlot::counts() const {
  Counts sum = earlier;
  sum.frames += port->counters();
  if (punt) {
    sum.frames += PortCounters{
        .to_host = punt->written, .from_host = punt->read, .host_dropped = punt->dropped};
  }
  sum.add(reception.get());
  sum.add(former_reception.get());
  return sum;
}

PortStatus PortSlot::status() const {
  PortStatus status = port->status();
  const Counts sum = counts();
  status.number = options.number;
  status.is_virtual = is_virtual;
  status.counters = sum.frames;
  status.counters.rx_missed += sum.lost;
  if (punt) {
    status.interface = punt->tun.name;
    status.ifindex = punt->tun.index;
  }
  return status;
}

}  // namespace fourmap::dataplane
