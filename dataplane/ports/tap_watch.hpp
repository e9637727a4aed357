// Keeps a port's TAP interface and its device in step. For the control loop.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "net/address.hpp"

namespace fourmap::dataplane {

class TapWatch {
 public:
  explicit TapWatch(std::string name) : name_(std::move(name)) {}

  /// Gives the interface the port's address when that changes, as it does when a device comes late,
  /// and when udev has replaced it. What the operator sets later stays.
  void follow(const net::MacAddress& mac);

  /// The multicast groups that Linux has joined on the interface and on those above it, in order.
  [[nodiscard]] std::vector<net::MacAddress> groups() const;

 private:
  std::string name_;
  std::optional<net::MacAddress> given_;
  std::chrono::steady_clock::time_point udev_deadline_;
};

}  // namespace fourmap::dataplane
