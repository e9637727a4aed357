// The settings of a port, in the form that a worker reads.
#pragma once

#include "dataplane/api/settings.hpp"
#include "dataplane/packet/wire.hpp"

namespace fourmap::dataplane {

class PortFilter {
 public:
  PortFilter() = default;
  explicit PortFilter(const PortSettings& settings)
      : role_(settings.role), transit_(settings.transit) {
    if (settings.mac) {
      address_ = *settings.mac;
      mac_ = {net::load<std::uint32_t>(&settings.mac->bytes[0]),
              std::uint32_t{net::load<std::uint16_t>(&settings.mac->bytes[4])} << 16};
      mac_mask_ = {0xffffffff, 0xffff0000};
    }
    if (settings.vlans.empty()) return;
    vlans_.assign(ethernet::vlan_mask + 1, Role::none);
    vlans_[0] = role_;  // A tag that only carries a priority.
    for (const auto& [vlan, role] : settings.vlans) vlans_[vlan & ethernet::vlan_mask] = role;
  }

  /// True if the frame that starts with these words is unicast and for this port.
  template <class Word>
  [[nodiscard]] auto is_for_us(const Word& first, const Word& second) const {
    return (first & mac_mask_[0]) == mac_[0] && (second & mac_mask_[1]) == mac_[1];
  }
  /// An address that `is_for_us`.
  [[nodiscard]] net::MacAddress mac() const { return address_; }
  [[nodiscard]] Role role() const { return role_; }
  [[nodiscard]] Role role(std::uint16_t tag) const {
    return vlans_.empty() ? role_ : vlans_[tag & ethernet::vlan_mask];
  }
  [[nodiscard]] Transit transit() const { return transit_; }

 private:
  std::array<std::uint32_t, 2> mac_{};
  std::array<std::uint32_t, 2> mac_mask_{1 << 24};  ///< By default, only the multicast bit.
  net::MacAddress address_;
  Role role_ = Role::core;
  Transit transit_ = Transit::kernel;
  std::vector<Role> vlans_;
};

}  // namespace fourmap::dataplane
