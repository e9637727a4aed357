#include "dataplane/api/interface.hpp"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <fstream>

#include "dataplane/machine/sysfs.hpp"
#include "io/fd.hpp"

namespace fourmap::dataplane {
namespace {

bool ethtool(const std::string& name, void* command) {
  ifreq request{};
  request.ifr_data = static_cast<char*>(command);
  return interface_request(name, SIOCETHTOOL, request);
}

std::uint32_t ethtool_value_of(const std::string& name, std::uint32_t command) {
  ethtool_value value{.cmd = command};
  return ethtool(name, &value) ? value.data : 0;
}

/// Nothing if /sys was mounted in another network namespace, and shows that one's interfaces.
std::optional<std::filesystem::path> sysfs_directory(const std::string& name,
                                                     const Interface& link) {
  const auto directory = std::filesystem::path("/sys/class/net") / name;
  const bool same = sysfs::read_number(directory / "ifindex", 0U) == link.index &&
                    sysfs::read_word(directory / "address") == link.mac.to_string();
  return same ? std::optional(directory) : std::nullopt;
}

/// For a driver that does not count its queues, such as that of a bond or a bridge. A frame keeps
/// the number of the queue on which a member received it, and only that queue's socket can take it.
void find_queues_and_members(const std::string& name, Interface& found) {
  constexpr unsigned default_bond_queues = 16;
  const auto directory = sysfs_directory(name, found);
  if (!directory) {
    if (found.driver == "bonding") found.rx_queues = found.fed_queues = default_bond_queues;
    return;
  }
  found.rx_queues = std::max<unsigned>(1, sysfs::names_after(*directory / "queues", "rx-").size());
  auto members = sysfs::names_after(*directory, "lower_");
  std::ranges::sort(members, std::greater());
  unsigned fed = members.empty() ? found.rx_queues : 1;
  for (const std::string& each : members) {
    const auto member = find_interface(each);
    if (!member) continue;
    fed = std::max(fed, member->fed_queues);
    if (!member->bus_address.empty()) found.bus_address = member->bus_address;
  }
  found.fed_queues = std::min(fed, found.rx_queues);
}

}  // namespace

bool interface_request(const std::string& name, unsigned long code, ifreq& request) {
  const io::Fd socket(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  return ioctl(socket.get(), code, &request) == 0;
}

bool set_interface_mac(const std::string& name, const net::MacAddress& mac) {
  ifreq request{};
  request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
  std::memcpy(request.ifr_hwaddr.sa_data, mac.bytes.data(), mac.bytes.size());
  return interface_request(name, SIOCSIFHWADDR, request);
}

bool has_carrier(const std::string& name) {
  ifreq request{};
  return interface_request(name, SIOCGIFFLAGS, request) && (request.ifr_flags & IFF_RUNNING) != 0;
}

std::optional<Interface> find_link(const std::string& name) {
  ifreq request{};
  if (!interface_request(name, SIOCGIFINDEX, request)) return std::nullopt;
  Interface found{.index = static_cast<unsigned>(request.ifr_ifindex), .up = has_carrier(name)};
  if (interface_request(name, SIOCGIFMTU, request)) found.mtu = request.ifr_mtu;
  if (interface_request(name, SIOCGIFHWADDR, request)) {
    found.ethernet = request.ifr_hwaddr.sa_family == ARPHRD_ETHER;
    std::memcpy(found.mac.bytes.data(), request.ifr_hwaddr.sa_data, found.mac.bytes.size());
  }
  return found;
}

std::optional<Interface> find_interface(const std::string& name) {
  const auto link = find_link(name);
  if (!link) return std::nullopt;
  Interface found = *link;
  if (ethtool_drvinfo info{.cmd = ETHTOOL_GDRVINFO}; ethtool(name, &info)) {
    found.driver = info.driver;
    found.bus_address = info.bus_info;
  }
  if (ethtool_channels channels{.cmd = ETHTOOL_GCHANNELS}; ethtool(name, &channels)) {
    found.rx_queues = found.fed_queues = std::max(1U, channels.rx_count + channels.combined_count);
  } else {
    find_queues_and_members(name, found);
  }
  if (ethtool_ringparam rings{.cmd = ETHTOOL_GRINGPARAM}; ethtool(name, &rings)) {
    found.rx_descriptors = rings.rx_pending;
  }
  const auto device = std::filesystem::path("/sys/bus/pci/devices") / found.bus_address;
  found.translates_dma = sysfs::read_word(device / "iommu_group/type").starts_with("DMA");
  return found;
}

bool forwards_ipv4(const std::string& name) {
  const auto is_on = [](std::string_view interface) {
    return std::ifstream(fmt::format("/proc/sys/net/ipv4/conf/{}/forwarding", interface)).get() ==
           '1';
  };
  return is_on(name) || is_on("all");
}

std::map<std::string, bool> offloads(const std::string& name) {
  const std::uint32_t flags = ethtool_value_of(name, ETHTOOL_GFLAGS);
  return {{"gro", ethtool_value_of(name, ETHTOOL_GGRO) != 0},
          {"tx", ethtool_value_of(name, ETHTOOL_GTXCSUM) != 0},
          {"lro", (flags & ETH_FLAG_LRO) != 0},
          {"rxvlan", (flags & ETH_FLAG_RXVLAN) != 0}};
}

std::optional<unsigned> veth_peer(const std::string& name) {
  ethtool_drvinfo info{.cmd = ETHTOOL_GDRVINFO};
  if (!ethtool(name, &info) || std::string_view(info.driver) != "veth") return std::nullopt;
  // A header of one word, and then the statistics, of which peer_ifindex is the first.
  std::vector<std::uint64_t> words(1 + info.n_stats);
  const ethtool_value header{.cmd = ETHTOOL_GSTATS, .data = info.n_stats};
  std::memcpy(words.data(), &header, sizeof header);
  if (info.n_stats == 0 || !ethtool(name, words.data())) return std::nullopt;
  return static_cast<unsigned>(words[1]);
}

}  // namespace fourmap::dataplane
