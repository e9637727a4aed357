// The settings of a port, in the form that a worker reads.
#pragma once

#include <absl/container/flat_hash_set.h>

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
    for (const auto& [mac, vlan, inner_vlan] : settings.upper_addresses) {
      if (!mac.is_multicast()) upper_addresses_.insert(key_of(mac.bytes.data(), vlan, inner_vlan));
    }
    if (settings.vlans.empty()) return;
    vlans_.assign(ethernet::vlan_mask + 1, Role::none);
    vlans_[0] = role_;  // A tag that only carries a priority.
    for (const auto& [vlan, role] : settings.vlans) vlans_[vlan & ethernet::vlan_mask] = role;
    for (const Role role : vlans_) permits_.push_back(permits_of(role));
    permits_.resize(vlans_.size() + 3);  // A vector reads four at a time.
  }

  /// True if the frame that starts with these words is unicast and for the port's own address.
  template <class Word>
  [[nodiscard]] auto is_for_us(const Word& first, const Word& second) const {
    return (first & mac_mask_[0]) == mac_[0] && (second & mac_mask_[1]) == mac_[1];
  }
  /// True if the frame, which has these tags, is for the port or for an interface above it.
  [[nodiscard]] bool accepts(const std::uint8_t* frame, std::uint16_t vlan,
                             std::uint16_t inner_vlan) const {
    return is_for_us(net::load<std::uint32_t>(frame), net::load<std::uint32_t>(frame + 4)) ||
           is_upper_address(key_of(frame, vlan, inner_vlan));
  }
  /// An address that `is_for_us`.
  [[nodiscard]] net::MacAddress mac() const { return address_; }
  [[nodiscard]] Role role() const { return role_; }
  [[nodiscard]] Role role(std::uint16_t tag) const {
    return vlans_.empty() ? role_ : vlans_[tag & ethernet::vlan_mask];
  }
  [[nodiscard]] bool lists_vlans() const { return !vlans_.empty(); }
  /// What the role of each VLAN permits, if the port `lists_vlans`.
  [[nodiscard]] const std::uint8_t* permits_by_vlan() const { return permits_.data(); }
  /// The VLAN if the port lists it with a role, and else 0: a sender cannot make up circuits.
  [[nodiscard]] std::uint16_t listed(std::uint16_t vlan) const {
    return vlans_.empty() || vlans_[vlan] == Role::none ? 0 : vlan;
  }
  [[nodiscard]] Transit transit() const { return transit_; }

 private:
  using Key = std::pair<std::uint64_t, std::uint16_t>;

  static Key key_of(const std::uint8_t* mac, std::uint16_t vlan, std::uint16_t inner_vlan) {
    return {std::uint64_t{net::load_raw<std::uint32_t>(mac)} << 32 |
                std::uint32_t{net::load_raw<std::uint16_t>(mac + 4)} << 16 | vlan,
            inner_vlan};
  }
  /// Not inline: the builds of the fast path must not each compile Abseil for their own CPU.
  [[nodiscard]] bool is_upper_address(Key key) const;

  std::array<std::uint32_t, 2> mac_{};
  std::array<std::uint32_t, 2> mac_mask_{1 << 24};  ///< By default, only the multicast bit.
  net::MacAddress address_;
  Role role_ = Role::core;
  Transit transit_ = Transit::kernel;
  std::vector<Role> vlans_;
  std::vector<std::uint8_t> permits_;
  absl::flat_hash_set<Key> upper_addresses_;
};

}  // namespace fourmap::dataplane
