#include "dataplane/ports/bond.hpp"

#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_ethdev.h>
#include <rte_version.h>

#include <algorithm>

#include "net/bytes.hpp"

namespace fourmap::dataplane {
namespace {

#if RTE_VERSION >= RTE_VERSION_NUM(23, 11, 0, 0)
using LacpInfo = struct rte_eth_bond_8023ad_member_info;
constexpr const char* member_key = "member";
constexpr auto list_members = rte_eth_bond_members_get;
constexpr auto add_to_bond = rte_eth_bond_member_add;
constexpr auto remove_from_bond = rte_eth_bond_member_remove;
constexpr auto get_lacp_info = rte_eth_bond_8023ad_member_info;
#else
using LacpInfo = struct rte_eth_bond_8023ad_slave_info;
constexpr const char* member_key = "slave";
constexpr auto list_members = rte_eth_bond_slaves_get;
constexpr auto add_to_bond = rte_eth_bond_slave_add;
constexpr auto remove_from_bond = rte_eth_bond_slave_remove;
constexpr auto get_lacp_info = rte_eth_bond_8023ad_slave_info;
#endif

void describe_lacp(const Device& bond, const Device& device, BondMember& member) {
  LacpInfo info{};
  const bool heard = get_lacp_info(bond.id(), device.id(), &info) == 0 &&
                     (info.actor_state & STATE_DEFAULTED) == 0;
  member.active = heard && (info.actor_state & STATE_DISTRIBUTING) != 0;
  if (heard) {
    member.partner =
        LacpPartner{net::load_raw<net::MacAddress>(info.partner.system.addr_bytes),
                    net::big_endian(info.partner.key), net::big_endian(info.partner.port_number)};
  }
  if (member.active) return;
  member.fault = heard ? "LACP has not agreed to use it" : "no LACP partner answers";
}

}  // namespace

bool speaks_lacp(const Device& bond) {
  return rte_eth_bond_mode_get(bond.id()) == BONDING_MODE_8023AD;
}

Result<> set_bond_mac(const Device& bond, const net::MacAddress& mac) {
  auto address = std::bit_cast<rte_ether_addr>(mac.bytes);
  const int status = rte_eth_bond_mac_address_set(bond.id(), &address);
  if (status != 0) return bond.refused("set the MAC address of", status);
  return {};
}

BondMembers::BondMembers(DeviceString bond, const std::vector<DeviceString>& devices)
    : bond_(std::move(bond)) {
  for (const DeviceString& device : devices) members_.push_back({device});
}

bool BondMembers::is_primary(const Member& member) const {
  const auto primary = DeviceString::parse(bond_.find("primary").value_or(""));
  return primary && primary->name() == member.string.name();
}

DeviceString BondMembers::bond_string() const {
  // The driver refuses a primary that is missing, so `join` sets it.
  const bool names_member =
      std::ranges::any_of(members_, std::bind_front(&BondMembers::is_primary, this));
  DeviceString bond = DeviceString::parse(bond_.name()).value();
  for (const auto& [key, value] : bond_.arguments()) {
    if (key != "primary" || !names_member) bond.add(key, value);
  }
  for (const Device* member : probed()) bond.add(member_key, member->string().name());
  return bond;
}

bool BondMembers::can_probe() {
  bool any = false;
  for (Member& member : members_) {
    if (member.stage != Stage::outside) continue;
    const auto obstacle = member.device ? std::nullopt : obstacle_to(member.string);
    if (obstacle) member.fault = *obstacle;
    any |= !obstacle;
  }
  return any;
}

Result<> BondMembers::probe() {
  const Member* const alone = one_by_one_ ? &members_[turn_++ % members_.size()] : nullptr;
  for (Member& member : members_) {
    if (alone != nullptr && &member != alone) continue;
    if (member.device && member.stage == Stage::outside &&
        member.device->event() != Device::Event::none && !member.device->reset()) {
      member.device.reset();
    }
    if (member.device) continue;
    member.fault = obstacle_to(member.string).value_or("");
    if (!member.fault.empty()) continue;
    auto probed = Device::probe(member.string);
    if (!probed && !member.string.is_pci()) return std::unexpected(probed.error());
    member.fault = probed ? "" : probed.error();
    if (probed) member.device = *std::move(probed);
  }
  return {};
}

Result<> BondMembers::join(const Device& bond) {
  std::vector<std::uint16_t> inside(RTE_MAX_ETHPORTS);
  inside.resize(std::max(0, list_members(bond.id(), inside.data(), inside.size())));
  Result<> verdict;
  for (Member& member : members_) {
    if (!member.device || member.stage != Stage::outside) continue;
    const std::uint16_t id = member.device->id();
    const int status = std::ranges::count(inside, id) != 0 ? 0 : add_to_bond(bond.id(), id);
    if (status != 0) {
      verdict = member.device->refused("add to the bond", status);
      member.fault = verdict.error();
      member.device.reset();  // Or nobody would hear of its removal.
      continue;
    }
    if (is_primary(member)) rte_eth_bond_primary_set(bond.id(), id);
    member.stage = Stage::joined;
    member.fault.clear();
  }
  return verdict;
}

bool BondMembers::has_event() const { return std::ranges::any_of(members_, &Member::is_lost); }

bool BondMembers::all_lost() const {
  return std::ranges::all_of(members_, [](const Member& member) {
    return member.stage != Stage::joined || member.is_lost();
  });
}

void BondMembers::retire(const Device& bond) {
  for (Member& member : members_) {
    if (!member.is_lost()) continue;
    remove_from_bond(bond.id(), member.device->id());
    member.stage = Stage::retired;
    member.fault = member.device->event_text();
  }
  // The driver goes on reading its first primary's address, also when that has left.
  const auto preferred = std::ranges::find_if(members_, [this](const Member& member) {
    return member.stage == Stage::joined && is_primary(member);
  });
  const int in_use = rte_eth_bond_primary_get(bond.id());
  if (preferred == members_.end() && in_use >= 0) rte_eth_bond_primary_set(bond.id(), in_use);
}

bool BondMembers::has_retired() const {
  return std::ranges::count(members_, Stage::retired, &Member::stage) != 0;
}

void BondMembers::release_retired() {
  for (Member& member : members_) {
    if (member.stage != Stage::retired) continue;
    member.earlier += member.device->counters();
    if (!member.device->reset()) member.device.reset();
    member.stage = Stage::outside;
  }
}

void BondMembers::leave() {
  for (Member& member : members_) {
    if (member.device) member.stage = Stage::retired;
  }
  release_retired();
}

std::vector<const Device*> BondMembers::probed() const {
  std::vector<const Device*> devices;
  for (const Member& member : members_) {
    if (member.device && member.stage != Stage::retired) devices.push_back(member.device.get());
  }
  return devices;
}

std::vector<BondMember> BondMembers::status(const Device* bond) const {
  std::vector<BondMember> all;
  for (const Member& member : members_) {
    BondMember& status = all.emplace_back();
    status.device = member.string.name();
    status.fault = member.fault;
    status.counters = member.counted;
    if (bond == nullptr || member.stage != Stage::joined) continue;
    status.driver = member.device->driver();
    status.active = status.up = member.device->link().up;
    if (!status.up) continue;
    if (speaks_lacp(*bond)) describe_lacp(*bond, *member.device, status);
    if (rte_eth_bond_mode_get(bond->id()) == BONDING_MODE_ACTIVE_BACKUP) {
      status.active = rte_eth_bond_primary_get(bond->id()) == member.device->id();
    }
  }
  return all;
}

PortCounters BondMembers::count() {
  PortCounters sum;
  for (Member& member : members_) {
    member.counted = member.earlier;
    if (member.device) member.counted += member.device->counters();
    sum += member.counted;
  }
  return sum;
}

}  // namespace fourmap::dataplane
