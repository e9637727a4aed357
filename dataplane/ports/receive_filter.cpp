#include "dataplane/ports/receive_filter.hpp"

#include <rte_ethdev.h>

namespace fourmap::dataplane {
namespace {

bool set_own_address(const Device& device, const net::MacAddress& mac) {
  if (device.mac() == mac) return true;
  // An AF_PACKET interface keeps its address, so that Linux ignores the frames for ours.
  if (device.string().is("net_af_packet")) return false;
  auto address = std::bit_cast<rte_ether_addr>(mac.bytes);
  return rte_eth_dev_default_mac_addr_set(device.id(), &address) == 0;
}

bool set_groups(const Device& device, std::span<const net::MacAddress> groups) {
  std::vector<rte_ether_addr> list;
  list.reserve(groups.size());
  for (const auto& group : groups) list.push_back(std::bit_cast<rte_ether_addr>(group.bytes));
  return rte_eth_dev_set_mc_addr_list(device.id(), list.data(), list.size()) == 0;
}

/// net_iavf, net_ixgbe_vf and the like.
bool is_virtual_function(const Device& device) { return device.driver().ends_with("vf"); }

}  // namespace

bool hides_vlans(const Device& device) { return device.driver() == "net_virtio"; }

FilterOutcome apply_filter(const Device& device, const ReceiveFilter& filter) {
  FilterOutcome outcome;
  std::string_view lacking = filter.promiscuous ? "frames for other MAC addresses" : "";
  if (filter.mac && !set_own_address(device, *filter.mac)) lacking = "frames for the port's `mac`";
  if (filter.multicast) {
    // An Intel physical function may answer an untrusted VF with success, and do nothing.
    outcome.needs_groups =
        rte_eth_allmulticast_enable(device.id()) != 0 || is_virtual_function(device);
    if (outcome.needs_groups && !set_groups(device, filter.groups)) lacking = "multicast";
  }
  if (lacking.empty() && !hides_vlans(device)) {
    rte_eth_promiscuous_disable(device.id());
    return outcome;
  }
  // Devices that have no filters refuse this, and do not need it.
  const int status = rte_eth_promiscuous_enable(device.id());
  if (status != 0 && !lacking.empty() && device.string().is_pci()) {
    outcome.trouble = device.refused(fmt::format("receive {} on", lacking), status).error();
    if (is_virtual_function(device)) outcome.trouble += "; to fix it: set `trust on` for the VF";
  }
  return outcome;
}

}  // namespace fourmap::dataplane
