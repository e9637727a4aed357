// The settings of a port, in the form that a worker reads.
#pragma once

#include <algorithm>

#include "dataplane/settings.hpp"
#include "dataplane/wire.hpp"

namespace fourmap::dataplane {

class PortFilter {
 public:
  PortFilter() = default;
  explicit PortFilter(const PortSettings& settings) : role_(settings.role) {
    if (settings.mac) {
      std::array<std::uint8_t, 8> bytes{};
      std::ranges::copy(settings.mac->bytes, bytes.begin());
      mac_ = std::bit_cast<std::uint64_t>(bytes);
      mac_mask_ = net::big_endian(~std::uint64_t{0xffff});
    }
    if (settings.vlans.empty()) return;
    vlans_.assign(ethernet::vlan_mask + 1, Role::none);
    vlans_[0] = role_;  // A tag that only carries a priority.
    for (const auto& [vlan, role] : settings.vlans) vlans_[vlan & ethernet::vlan_mask] = role;
  }

  /// True if the frame is unicast and for this port.
  [[nodiscard]] bool is_for_us(const std::uint8_t* frame) const {
    return (net::load_raw<std::uint64_t>(frame) & mac_mask_) == mac_;
  }
  [[nodiscard]] Role role() const { return role_; }
  [[nodiscard]] Role role(std::uint16_t tag) const {
    return vlans_.empty() ? role_ : vlans_[tag & ethernet::vlan_mask];
  }

 private:
  std::uint64_t mac_ = 0;
  std::uint64_t mac_mask_ = net::big_endian(std::uint64_t{1} << 56);  // The multicast bit.
  Role role_ = Role::core;
  std::vector<Role> vlans_;
};

}  // namespace fourmap::dataplane
