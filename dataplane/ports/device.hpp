// One DPDK device, from its probe to its removal, and the events by which its driver asks for help.
// One thread at a time may use it.
#pragma once

#include "dataplane/api/dataplane.hpp"
#include "dataplane/api/device_string.hpp"

struct rte_device;

namespace fourmap::dataplane {

class MemifListener;

/// Why a probe cannot work now, as far as sysfs tells. It is quick, which a probe is not.
std::optional<std::string> obstacle_to(const DeviceString& device);

/// Adds what devices count, and not what concerns the host.
PortCounters& operator+=(PortCounters& sum, const PortCounters& more);

class Device {
 public:
  enum class Event : std::uint8_t { none, reset, removal };
  struct Link {
    bool up = false;
    unsigned megabits = 0;
  };

  /// May take seconds.
  static Result<std::unique_ptr<Device>> probe(const DeviceString& device);
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  /// No worker may still be in one of its queues.
  ~Device();

  [[nodiscard]] std::uint16_t id() const { return id_; }
  [[nodiscard]] const DeviceString& string() const { return string_; }
  [[nodiscard]] const std::string& driver() const { return driver_; }
  [[nodiscard]] net::MacAddress mac() const;
  [[nodiscard]] Link link() const;
  [[nodiscard]] PortCounters counters() const;

  [[nodiscard]] Event event() const;
  [[nodiscard]] std::string event_text() const;
  /// Answers `Event::reset`. The device is then as after a probe. If this is false, destroy it.
  bool reset();
  void clear_counters();

  /// "cannot STEP DEVICE", and what DPDK said.
  [[nodiscard]] std::unexpected<std::string> refused(std::string_view step, int status) const;

 private:
  Device(DeviceString string, std::uint16_t id);

  DeviceString string_;
  std::uint16_t id_;
  std::string driver_;
  rte_device* bus_device_ = nullptr;
  std::shared_ptr<MemifListener> listener_;
  mutable PortCounters counted_;
};

}  // namespace fourmap::dataplane
