#include "dataplane/ports/tap_watch.hpp"

#include <systemd/sd-device.h>

#include <algorithm>
#include <fstream>

#include "dataplane/api/interface.hpp"
#include "io/fd.hpp"
#include "io/log.hpp"

namespace fourmap::dataplane {
namespace {

/// udev never finishes with an interface in another network namespace.
constexpr std::chrono::seconds patience_with_udev{60};

/// Its `MACAddressPolicy` replaces the address of a new interface, unless ours was set before it
/// looked.
bool udev_has_finished(const std::string& name) {
  sd_device* device = nullptr;
  if (access("/run/udev/control", F_OK) != 0 ||
      sd_device_new_from_subsystem_sysname(&device, "net", name.c_str()) < 0) {
    return true;
  }
  const bool finished = sd_device_get_is_initialized(device) != 0;
  sd_device_unref(device);
  return finished;
}

}  // namespace

void TapWatch::follow(const net::MacAddress& mac) {
  const auto now = std::chrono::steady_clock::now();
  if (!given_) udev_deadline_ = now + patience_with_udev;
  const bool is_new = std::exchange(given_, mac) != mac;
  if (!is_new && now >= udev_deadline_) return;
  if (udev_has_finished(name_)) udev_deadline_ = {};

  const auto link = find_link(name_);
  if (!link || link->mac == mac) return;
  if (set_interface_mac(name_, mac)) {
    log::info("{} had the MAC address {}, and now has its port's, {}", name_, link->mac, mac);
  } else {
    log::error("cannot give {} its port's MAC address: {}", name_, io::error_text());
  }
}

std::vector<net::MacAddress> TapWatch::groups() const {
  std::vector<net::MacAddress> joined;
  std::ifstream list("/proc/net/dev_mcast");
  std::string index, name, users, global;
  for (std::string digits; list >> index >> name >> users >> global >> digits;) {
    if (name != name_) continue;
    for (std::size_t at = 2; at < digits.size(); at += 3) digits.insert(at, ":");
    if (const auto group = net::MacAddress::parse(digits)) joined.push_back(*group);
  }
  std::ranges::sort(joined);
  return joined;
}

}  // namespace fourmap::dataplane
