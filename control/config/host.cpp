#include "control/config/host.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sched.h>

#include <algorithm>
#include <set>

#include "control/config/bfd.hpp"
#include "control/config/own_address.hpp"
#include "dataplane/api/device_string.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/api/memif_settings.hpp"
#include "dataplane/api/port_changes.hpp"
#include "io/cores.hpp"
#include "net/number.hpp"

namespace fourmap::control::host {
namespace {

using config::Section;
using config::Value;
using dataplane::DeviceString;
using dataplane::PortOptions;
using dataplane::Role;

constexpr unsigned most_workers = dataplane::Options::max_workers;
constexpr int highest_vlan = 4094;

Role read_role(const Section& section) {
  return static_cast<Role>(section.required("role").one_of({role_names.begin(), role_names.end()}));
}

bool is_interface_name(std::string_view name) {
  return !name.empty() && name.size() < IFNAMSIZ &&
         std::ranges::all_of(
             name,
             [](char letter) {
               return letter > ' ' && letter <= '~' && letter != '/' && letter != ':' &&
                      letter != '%';
             });
}

std::string read_name(const Section& section, std::string_view key, std::string fallback = "") {
  const auto text = section.find<std::string>(key);
  if (!text) return fallback;
  const std::string_view name = net::trim(*text);
  if (!is_interface_name(name)) {
    section.refuse(key,
                   "a name has 1 to 15 characters, with no space, slash, colon or percent sign");
  }
  return std::string(name);
}

net::MacAddress read_unicast_mac(const Value& value, bool may_be_zero = false) {
  const auto mac = value.as<net::MacAddress>();
  if (mac.is_multicast()) value.refuse("this is a multicast address");
  if (mac == net::MacAddress{} && !may_be_zero) value.refuse("no station has this address");
  return mac;
}

std::optional<DeviceString> find_device(const Section& port) {
  // The SR-IOV device plugin lists all devices of one resource in one variable.
  const std::string text = port.get<std::string>("device", "");
  if (const std::size_t comma = text.find(','); comma != std::string::npos) {
    if (const auto next =
            DeviceString::parse(text.substr(comma + 1, text.find(',', comma + 1) - comma - 1));
        next && next->is_pci()) {
      port.refuse(
          "device",
          "lists several devices; choose one with `index`, or make them the `members` of a bond");
    }
  }
  return port.find<DeviceString>("device");
}

/// True if the port's frames arrive whatever their destination address is.
bool is_point_to_point(const Section& port) {
  const auto device = find_device(port);
  return device && (device->is("net_memif") || device->is("net_pcap"));
}

/// `neighbour` and `routes`, of a port or of one of its next hops.
void read_next_hop(const Section& section, Role role, std::uint16_t vlan, bool point_to_point,
                   PortConfig& port) {
  const net::MacAddress neighbour = read_unicast_mac(section.required("neighbour"), point_to_point);
  auto prefixes = section.list<net::IpPrefix>("routes");
  if (!section.has("routes")) {
    prefixes = {role == Role::core ? net::IpPrefix(net::Ipv6Prefix()) : net::Ipv4Prefix()};
  }
  std::optional<GatewayName> watched;
  if (const auto value = section.value("bfd")) {
    const bfd::Neighbour named = bfd::read_neighbour(*value);
    watched = {named.address, named.interface};
  }
  for (const auto& prefix : prefixes) port.routes.push_back({prefix, neighbour, vlan, watched});
}

bool checks_arrivals(const Section& circuit) {
  const auto is_on = [](const std::string& check) {
    return net::lower_case(net::trim(check)) != "off";
  };
  return circuit.has("acl-in") || circuit.has("police-in") || !circuit.get("trust-dscp", true) ||
         std::ranges::any_of(circuit.list<std::string>("source-check"), is_on);
}

PortConfig read_port_config(const Section& section) {
  PortConfig port;
  const auto vlans = section.sections("vlan");
  port.role = vlans.empty() || section.has("role") ? read_role(section) : Role::none;
  std::set<std::uint16_t> listed;
  for (const Section& vlan : vlans) {
    const auto id = static_cast<std::uint16_t>(vlan.required("id").integer(1, highest_vlan));
    if (!listed.insert(id).second) vlan.refuse("id", "the port has this VLAN already");
    port.vlans.emplace_back(id, read_role(vlan));
  }

  using enum dataplane::Transit;
  // What Linux forwards would pass by the checks.
  if (checks_arrivals(section) || std::ranges::any_of(vlans, checks_arrivals))
    port.transit = workers;
  port.transit = section.choice("transit", port.transit, {{"linux", kernel}, {"workers", workers}});

  const bool point_to_point = is_point_to_point(section);
  if (section.has("neighbour") || section.has("routes") || section.has("bfd")) {
    read_next_hop(section, port.role, 0, point_to_point, port);
  }
  for (const Section& next_hop : section.sections("next-hop")) {
    const auto vlan = next_hop.number<std::uint16_t>("vlan", 0, 1, highest_vlan);
    const auto own = std::ranges::find(port.vlans, vlan, [](const auto& one) { return one.first; });
    read_next_hop(next_hop, own == port.vlans.end() ? port.role : own->second, vlan, point_to_point,
                  port);
  }
  return port;
}

/// `net_af_xdp0,iface=eth0` is another spelling of `interface = "eth0"`.
void read_af_xdp_device(const Section& section, const DeviceString& device, PortOptions& port) {
  for (const auto& [key, value] : device.arguments()) {
    if (key == "iface") {
      port.interface = value;
    } else if (key == "force_copy") {
      if (value != "0") port.xdp_mode = dataplane::XdpMode::copy;
    } else if (key != "queue_count" && (key != "start_queue" || value != "0")) {
      section.refuse("device", fmt::format("{} does not apply: an AF_XDP port takes every queue, "
                                           "with a program of its own",
                                           net::printable(key)));
    }
  }
  if (!is_interface_name(port.interface)) section.refuse("device", "it needs iface=INTERFACE");
}

void read_device(const Section& section, DeviceString device, bool is_static, PortOptions& port) {
  device.resolve_paths(section.required("device").folder());
  port.device = device.to_string();
  section.required("device").show_resolved(port.device);
  if (device.is("net_memif") && net::lower_case(device.find("zero-copy").value_or("no")) != "no") {
    section.refuse(
        "device",
        "memif's zero-copy is not safe: the peer could change packets after their checks");
  }
  if (device.is("net_memif")) {
    const auto read = dataplane::MemifSettings::read(port);
    if (!read) section.refuse("device", read.error());
  }
  for (const auto& member : section.list<DeviceString>("members")) {
    port.members.push_back(member.to_string());
  }
  if (port.members.empty() == device.is("net_bonding")) {
    section.refuse("members", "a net_bonding device has members, and no other does");
  }
  port.tap = read_name(section, "tap", is_static ? "" : port.name);
  if (const auto mac = section.value("mac")) port.mac = read_unicast_mac(*mac);
  port.socket_group = net::trim(section.get<std::string>("socket-group", ""));
  port.mtu = section.number("mtu", port.mtu, 576, 16000);
  port.queues = section.number("queues", port.queues, 1, 128);
  for (const char* key : {"xdp-mode", "transit"}) {
    if (section.has(key)) section.refuse(key, "this is for a port with `interface`");
  }
}

PortOptions read_port_options(const Section& section, const PortConfig& config,
                              const std::string& default_name) {
  PortOptions port{.interface = read_name(section, "interface")};
  const auto device = find_device(section);
  if (device.has_value() != port.interface.empty()) {
    section.refuse("device", "a port has either `interface` (a Linux name) or `device` (DPDK's)");
  }
  if (device && device->is("net_af_xdp")) read_af_xdp_device(section, *device, port);
  port.name = read_name(section, "name", port.interface.empty() ? default_name : port.interface);
  port.descriptors = section.number("descriptors", port.descriptors, 64, 32768);
  if (!std::has_single_bit(port.descriptors)) section.refuse("descriptors", "use a power of two");
  // A capture file is read as fast as one worker can, which would overrun the rings to the others.
  port.software_rss = section.get("software-rss", !(device && device->find("rx_pcap")));
  if (section.has("socket-group") && !(device && device->listening_path())) {
    section.refuse("socket-group", "this is for a `device` that listens on a socket file");
  }

  if (port.interface.empty()) {
    read_device(section, *device, !config.routes.empty(), port);
    return port;
  }
  using enum dataplane::XdpMode;
  port.xdp_mode = section.choice("xdp-mode", port.xdp_mode,
                                 {{"auto", automatic}, {"copy", copy}, {"generic", generic}});
  for (const char* key : {"members", "tap", "mac", "mtu", "queues"}) {
    if (section.has(key)) {
      section.refuse(key, "Linux decides this for an `interface`; use `ip link` or `ethtool`");
    }
  }
  return port;
}

void read_ports(const Section& root, Config& config) {
  std::set<std::string> names;
  std::set<std::string> taken;  // Interfaces and devices.
  for (const Section& section : root.sections("port")) {
    // The virtual interface takes a number too.
    if (config.ports.size() + 1 == dataplane::max_ports) {
      section.refuse("name", fmt::format("there may be {} ports at most", config.ports.size()));
    }
    const PortConfig port = read_port_config(section);
    const auto before = std::ranges::count(config.ports, port.role, &PortConfig::role);
    const std::string_view stem = port.role == Role::none ? "port" : name(port.role);
    PortOptions options = read_port_options(section, port, fmt::format("{}{}", stem, before));
    options.number = static_cast<dataplane::PortId>(config.ports.size());

    const auto claim = [&](std::string_view key, const std::string& what) {
      if (!what.empty() && !taken.insert(what).second) {
        section.refuse(key, fmt::format("another port has {} already", net::printable(what)));
      }
    };
    claim("interface", options.interface);
    claim("tap", options.tap);
    claim("device", options.device.substr(0, options.device.find(',')));
    for (const auto& member : options.members) claim("members", member.substr(0, member.find(',')));
    if (!names.insert(options.name).second) section.refuse("name", "another port has this name");
    config.ports.push_back(port);
    config.dataplane.ports.push_back(options);
  }
}

bool chooses_cores(const Section& dataplane) {
  const auto cores = dataplane.value("cores");
  return cores && cores->is_text() &&
         net::lower_case(net::trim(cores->as<std::string>())) == "auto";
}

void read_dataplane(const Section& section, Config& config) {
  dataplane::Options& options = config.dataplane;
  if (const auto cores = section.value("cores"); cores && !chooses_cores(section)) {
    for (const Value& value : cores->elements()) {
      if (value.is_text() && !net::parse_number<int>(net::trim(value.as<std::string>()))) {
        value.refuse(R"(must be "auto", or numbers without quotes, as in [2, 3])");
      }
      const auto core = static_cast<unsigned>(value.integer(0, CPU_SETSIZE - 1));
      if (std::ranges::count(options.cores, core) != 0) value.refuse("this core is listed twice");
      options.cores.push_back(core);
    }
  }
  if (options.cores.size() > most_workers) {
    section.refuse("cores", fmt::format("there may be {} workers at most", most_workers));
  }
  options.workers =
      section.number("workers", std::max<unsigned>(1, options.cores.size()), 1, most_workers);
  if (!options.cores.empty() && options.cores.size() != options.workers) {
    section.refuse("cores", fmt::format("{} workers need as many cores, and {} are listed",
                                        options.workers, options.cores.size()));
  }
  options.poll = section.choice(
      "poll", options.poll,
      {{"adaptive", dataplane::Poll::adaptive}, {"always", dataplane::Poll::always}});
  options.max_sleep = std::chrono::microseconds(
      section.number("max-sleep-microseconds", options.max_sleep.count(), 16, 50'000));
  options.hugepages = section.find<bool>("hugepages");
  options.host_rate = section.number("host-packets-per-second", options.host_rate, 100, 10'000'000);
  options.telemetry = section.get("telemetry", options.telemetry);
  options.eal_arguments = section.list<std::string>("eal-arguments");
  config.user = net::trim(section.get<std::string>("user", ""));
}

void read_virtual_interface(const Section& section, Config& config) {
  const bool on_linux = std::ranges::any_of(config.dataplane.ports, [](const PortOptions& port) {
    return !port.interface.empty() || !port.tap.empty();
  });
  VirtualInterfaceConfig& interface = config.virtual_interface;
  const std::string name = read_name(section, "name", "fourmap%d");
  if (const auto address = section.value("address")) {
    interface.address = config::own_address<net::Ipv6Address>(*address);
  }
  interface.table = section.number("table", interface.table, 1, UINT32_MAX);
  if (interface.table == RT_TABLE_LOCAL) section.refuse("table", "this is Linux's local table");
  interface.protocol = section.number("protocol", interface.protocol, RTPROT_STATIC + 1, UINT8_MAX);
  // All routes with our number are ours to delete.
  for (const int other : {RTPROT_RA, RTPROT_ZEBRA, RTPROT_BIRD, RTPROT_DHCP, RTPROT_BABEL,
                          RTPROT_BGP, RTPROT_ISIS, RTPROT_OSPF, RTPROT_RIP}) {
    if (interface.protocol == other) section.refuse("protocol", "other programs use this number");
  }
  interface.distance = section.number("distance", interface.distance, 0, UINT8_MAX - 1);
  interface.remote_routes = section.get("remote-routes", interface.remote_routes);
  interface.prefix_lifetime_seconds = section.number("prefix-lifetime-seconds", 0U, 0, 3600);
  config.virtual_interface_by_default =
      !section.has("enabled") && !section.has("name") && !interface.address;
  if (section.get("enabled", on_linux || section.has("name") || interface.address)) {
    config.dataplane.virtual_interface = name;
  }
}

}  // namespace

Config read_config(const Section& root) {
  Config config;
  read_dataplane(root.section("dataplane"), config);
  read_ports(root, config);
  read_virtual_interface(root.section("virtual-interface"), config);
  dataplane::Options& options = config.dataplane;
  if (chooses_cores(root.section("dataplane"))) {
    options.cores = dataplane::Machine("/sys", io::starting_cores()).choose_cores(options);
  }
  options.at_start = {options.workers, has_pci_device(options),
                      static_cast<dataplane::PortId>(options.ports.size())};
  return config;
}

Result<> succeed(const Config& running, Config& wanted) {
  wanted.dataplane.at_start = running.dataplane.at_start;
  // Its default follows the kinds of ports, and must not stand in the way of a change of those.
  if (wanted.virtual_interface_by_default && running.virtual_interface_by_default) {
    wanted.dataplane.virtual_interface = running.dataplane.virtual_interface;
  }
  return keep_port_numbers(running.dataplane, wanted.dataplane);
}

std::vector<std::string> needs_restart(const Config& running, const Config& wanted) {
  const dataplane::Options &now = running.dataplane, &next = wanted.dataplane;
  std::vector<std::string> keys;
  if (next.workers > now.most_workers()) {
    keys.push_back(fmt::format("dataplane.workers to more than {}", now.most_workers()));
  }
  if (next.hugepages.value_or(now.at_start.pci) != now.hugepages.value_or(now.at_start.pci)) {
    keys.emplace_back("dataplane.hugepages");
  }
  if (wanted.user != running.user) keys.emplace_back("dataplane.user");
  if (next.telemetry != now.telemetry) keys.emplace_back("dataplane.telemetry");
  if (next.eal_arguments != now.eal_arguments) keys.emplace_back("dataplane.eal-arguments");
  if (has_pci_device(next) && !now.at_start.pci) {
    keys.emplace_back("port.device to the first PCI device");
  }
  if (next.virtual_interface != now.virtual_interface ||
      wanted.virtual_interface != running.virtual_interface) {
    keys.emplace_back("virtual-interface");
  }
  return keys;
}

}  // namespace fourmap::control::host
