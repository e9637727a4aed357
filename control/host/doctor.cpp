#include "control/host/doctor.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>
#include <unistd.h>

#include <algorithm>

#include "control/host/boot_checks.hpp"
#include "control/host/claim.hpp"
#include "control/host/far_veth_end.hpp"
#include "control/host/unfollowed_routing.hpp"
#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "io/fd.hpp"
#include "io/file.hpp"
#include "io/privileges.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::Fault;

class Examination {
 public:
  Examination(const Config& config, const Needs& needs, std::optional<ServiceUnit> unit)
      : config_(config), needs_(needs), options_(config.dataplane), unit_(std::move(unit)) {
    ask_linux({RTM_GETLINK, NLM_F_DUMP, ifinfomsg{}}, [&](const nlmsghdr& message) {
      links_.apply(message);
      const auto [header, attributes] = split<ifinfomsg>(message);
      if (!attributes.has(IFLA_LINK_NETNSID)) return;
      peer_namespaces_[header.ifi_index] = attributes.number<std::int32_t>(IFLA_LINK_NETNSID);
    });
    ask_linux({RTM_GETADDR, NLM_F_DUMP, ifaddrmsg{}},
              std::bind_front(&KernelLinks::apply, &links_));
  }

  std::vector<Finding> run() {
    examine("cores",
            fmt::format("{} worker{} on a machine with {} core{}", options_.workers,
                        options_.workers == 1 ? "" : "s", online_.size(),
                        online_.size() == 1 ? "" : "s"),
            [&] { check_cores(); });
    const auto& plan = plan_;
    examine("hugepages",
            plan.hugepages ? fmt::format("the {} MB that are needed are there", plan.megabytes)
                           : "not needed",
            [&] { check_hugepages(plan); });
    // Most machines have no such limit, so a line that all is well would only puzzle.
    subject_ = "memory";
    problem(machine_.check_memory(plan.ordinary_megabytes(), true));
    const std::string user = config_.user.empty() && unit_ ? unit_->user : config_.user;
    examine("user", fmt::format("runs as {}", net::printable(user)), [&] { check_user(user); });
    if (!needs_.tals.empty()) examine("rpki", "each TAL can be read", [&] { check_tals(); });
    for (std::size_t i = 0; i < options_.ports.size(); ++i) {
      examine("port " + options_.ports[i].name, "no fault found",
              [&] { check_port(options_.ports[i], config_.ports[i]); });
    }
    if (const auto interfaces = linux_interfaces(); !interfaces.empty()) {
      // An interface that is missing or down has no routes, and is a finding of its own.
      if (std::ranges::all_of(interfaces, dataplane::has_carrier)) {
        examine("routes", "no missing route found", [&] { check_routes(interfaces); });
      }
      examine("routing", "Linux has no policy rule or VRF that the workers would ignore",
              [&] { check_routing(interfaces); });
    }
    if (unit_) {
      examine("boot", "all that the ports need comes back after a reboot", [&] {
        for (const Fault& fault : check_boot(config_, *unit_, plan)) warning(fault);
      });
    }
    return std::move(findings_);
  }

 private:
  template <class Checks>
  void examine(std::string subject, std::string if_well, Checks checks) {
    subject_ = std::move(subject);
    const std::size_t before = findings_.size();
    checks();
    if (findings_.size() == before)
      findings_.push_back({Severity::ok, subject_, std::move(if_well)});
  }
  void problem(const std::optional<Fault>& fault) {
    if (fault) findings_.push_back({Severity::problem, subject_, fault->cause, fault->fix});
  }
  void warning(Fault fault) {
    findings_.push_back(
        {Severity::warning, subject_, std::move(fault.cause), std::move(fault.fix)});
  }

  /// Listed cores may be isolated ones, on which no process starts.
  [[nodiscard]] std::set<unsigned> cores_of_daemon() const {
    std::set<unsigned> cores(options_.cores.begin(), options_.cores.end());
    cores.insert(machine_.usable_cores().begin(), machine_.usable_cores().end());
    return cores;
  }

  void check_cores() {
    problem(machine_.check_cores(options_));
    for (const Fault& fault : machine_.check_placement(options_)) warning(fault);
    if (const auto fault = machine_.check_quota(options_)) return warning(*fault);
    if (options_.poll != dataplane::Poll::always) return;
    if (options_.cores.empty()) {
      warning({"workers that always poll are not pinned",
               R"(set dataplane.cores, to a list or to "auto")"});
    } else if (options_.cores.size() >= cores_of_daemon().size()) {
      warning({"workers that always poll leave no core for Linux and the control thread",
               "take a core out of dataplane.cores"});
    }
  }

  void check_hugepages(const dataplane::MemoryPlan& plan) {
    if (const auto fault = machine_.check_hugepages(plan, true)) return problem(fault);
    if (unit_ && unit_->active) return;
    auto fault = machine_.check_hugepages(plan);
    if (!fault || unit_) return problem(fault);
    fault->cause += ", which is as it should be if this daemon is running";
    warning(*fault);
  }

  void check_user(const std::string& user) {
    if (user.empty()) {
      warning({"if root starts the daemon, it stays root", "set dataplane.user"});
    } else if (const auto account = io::find_account(user); !account) {
      problem(Fault{account.error(), "add it with `adduser --system`, or change dataplane.user"});
    } else if (unit_ && !unit_->user.empty() && unit_->user != "root" && unit_->user != user) {
      problem(Fault{fmt::format("systemd starts the daemon as {}, who cannot become {}",
                                net::printable(unit_->user), net::printable(user)),
                    "take dataplane.user out"});
    }
  }

  void check_tals() {
    for (const auto& tal : needs_.tals) {
      if (access(tal.c_str(), R_OK) == 0) continue;
      // The daemon may have rights that the doctor lacks.
      const bool denied = errno == EACCES;
      const Fault fault{io::fail_errno("read", tal).error(),
                        "copy the trust anchor's TAL there, or correct rpki.tals"};
      denied ? warning(fault) : problem(fault);
    }
  }

  [[nodiscard]] std::set<std::string> linux_interfaces() const {
    std::set<std::string> names;
    for (const auto& port : options_.ports) names.insert({port.interface, port.tap});
    names.erase("");
    return names;
  }

  /// Which remote mapping prefixes there are is known only to a running daemon, so any IPv6 route
  /// by a gateway will do.
  void check_routes(const std::set<std::string>& interfaces) {
    std::vector<net::Ipv4Prefix> unrouted = needs_.routed_blocks;
    unrouted.resize(std::min(unrouted.size(), most_blocks_checked));
    bool leads_into_core = false;
    const auto note = [&](const net::IpPrefix& prefix, bool by_gateway) {
      const auto* const ipv4 = std::get_if<net::Ipv4Prefix>(&prefix);
      if (ipv4 == nullptr) {
        leads_into_core = leads_into_core || by_gateway;
        return;
      }
      std::erase_if(unrouted, [&](const net::Ipv4Prefix& block) {
        return block.contains(ipv4->address()) || ipv4->contains(block.address());
      });
    };
    for (const PortConfig& port : config_.ports) {
      for (const StaticRoute& route : port.routes) note(route.prefix, true);
    }
    const auto note_route = [&](const nlmsghdr& message) {
      const auto [header, attributes] = split<rtmsg>(message);
      const auto prefix = to_prefix(header, attributes.bytes(RTA_DST));
      if (!prefix || header.rtm_table != RT_TABLE_MAIN || header.rtm_type != RTN_UNICAST) return;
      // A route with several gateways names no single interface.
      const Link* const link = links_.link(attributes.number<std::uint32_t>(RTA_OIF));
      if (link != nullptr && !lies_on(links_, link, interfaces)) return;
      note(*prefix, link == nullptr || attributes.has(RTA_GATEWAY));
    };
    for (const std::uint8_t family : {AF_INET, AF_INET6}) {
      ask_linux({RTM_GETROUTE, NLM_F_DUMP, rtmsg{.rtm_family = family, .rtm_table = RT_TABLE_MAIN}},
                note_route);
    }

    if (!leads_into_core &&
        std::ranges::count(config_.ports, dataplane::Role::core, &PortConfig::role) > 0) {
      warning({"no IPv6 route has a gateway on a port, so no other PE can be reached",
               "add a route to the other PEs' mapping prefixes, or start the IGP"});
    }
    for (const auto& block : unrouted) {
      warning({fmt::format("no route to the local block {} leads through a port", block),
               "give the customer's interface an address in it, or add a route"});
    }
  }

  void check_routing(const std::set<std::string>& interfaces) {
    UnfollowedRouting unfollowed(config_.virtual_interface.table,
                                 [this](const Fault& fault) { warning(fault); });
    unfollowed.check_vrfs(links_, interfaces);
    std::vector<Request> questions = UnfollowedRouting::questions();
    for (const std::uint8_t family : {AF_INET, AF_INET6}) {
      questions.emplace_back(RTM_GETROUTE, NLM_F_DUMP,
                             rtmsg{.rtm_family = family, .rtm_table = RT_TABLE_MAIN});
    }
    for (const Request& question : questions) {
      ask_linux(question, std::bind_front(&UnfollowedRouting::check, &unfollowed));
    }
    if (!netlink_error_.empty()) {
      warning({fmt::format("Linux's links and routes could not all be read: {}", netlink_error_),
               "run the doctor again, where it may use netlink"});
    }
  }

  void ask_linux(const Request& question, const Netlink::Handler& each) {
    const int error = netlink_ ? netlink_->dump(question, each) : 0;
    // A table may not exist, and a kernel may be built without policy rules.
    if (error != 0 && error != ENOENT && error != EAFNOSUPPORT && error != EOPNOTSUPP)
      netlink_error_ = io::error_text(error);
  }

  void check_port(const dataplane::PortOptions& port, const PortConfig& config) {
    if (const auto fault = machine_.check_port(port)) return problem(fault);
    for (const auto& device : pci_devices_of(port)) check_pci(device);
    // A core link may do with its link-local address.
    if (config.routes.empty() && config.role != dataplane::Role::core) check_tap(port.tap);
    if (!port.interface.empty()) check_xdp(port, config);
    for (const auto& device : devices_of(port)) {
      const auto name = device.find("iface");
      if (name && (device.is("net_af_packet") || device.is("net_pcap"))) check_packet_socket(*name);
    }
  }

  void check_pci(const dataplane::PciDevice& device) {
    problem(device.check());
    if (!device.lacks_iommu() || !unit_ || unit_->has_raw_access) return;
    problem(Fault{fmt::format("{} has no IOMMU, so fourmapd.service needs CAP_SYS_RAWIO and "
                              "CAP_SYS_ADMIN",
                              device.address()),
                  "install -Dt /etc/systemd/system/fourmapd.service.d "
                  "/usr/share/doc/fourmap/examples/systemd/no-iommu.conf && "
                  "systemctl daemon-reload"});
  }

  void check_tap(const std::string& name) {
    const unsigned index = if_nametoindex(name.c_str());
    const Link* const link = links_.link(index);
    if (link == nullptr || !link->up || link->master != 0) return;
    const bool used =
        std::ranges::any_of(links_.links(),
                            [&](auto& each) { return each.second.parent == index; }) ||
        std::ranges::any_of(links_.addresses(), [&](const net::IpAddress& address) {
          const auto* ipv6 = std::get_if<net::Ipv6Address>(&address);
          return links_.has_address(address, index) && !(ipv6 && ipv6->is_link_local());
        });
    if (used) return;
    warning({fmt::format("{} has no address, so the port has no neighbours", name),
             "give it addresses and routes, as you would any interface"});
  }

  void check_xdp(const dataplane::PortOptions& port, const PortConfig& config) {
    const std::string& name = port.interface;
    const auto interface = check_interface(name);
    if (!interface) return;
    // In the driver, XDP comes before GRO. The generic mode comes after it.
    if (port.xdp_mode == dataplane::XdpMode::generic || interface->driver == "bonding") {
      check_off(name, "gro", merges);
    }
    const bool tagged = !config.vlans.empty() ||
                        std::ranges::any_of(config.routes, [](auto& route) { return route.vlan; });
    if (tagged) check_off(name, "rxvlan", "strips VLAN tags before XDP can see them");
    if (config.transit != dataplane::Transit::workers && dataplane::forwards_ipv4(name)) {
      warning({fmt::format("Linux forwards IPv4 from {}, and may route a revoked block natively "
                           "unless domain.ipv4 covers it",
                           name),
               "set transit = \"workers\" for the port"});
    }
    if (may_use_zero_copy(port, *interface) && interface->mtu > dataplane::one_page_mtu &&
        (!plan_.hugepages || interface->translates_dma)) {
      warning({fmt::format("{} has jumbo frames, so it must do without zero-copy", name),
               "set dataplane.hugepages = true, and boot with iommu=pt"});
    }
    if (interface->rx_queues > 2 * options_.workers && interface->driver != "bonding") {
      warning({fmt::format("{} has {} queues for {} workers, and each costs buffers", name,
                           interface->rx_queues, options_.workers),
               fmt::format("ethtool -L {} combined {}", name, options_.workers)});
    }
  }

  void check_packet_socket(const std::string& name) {
    if (check_interface(name)) check_off(name, "gro", merges);
  }

  std::optional<dataplane::Interface> check_interface(const std::string& name) {
    auto interface = dataplane::find_interface(name);
    if (!interface) return interface;
    if (!interface->up) {
      warning({fmt::format("{} is down or has no carrier", name),
               fmt::format("ip link set dev {} up", name)});
    }
    check_off(name, "lro", merges);
    check_veth(name, interface->index);
    return interface;
  }

  /// The members of a bond have received a frame before the bond does.
  void check_off(const std::string& name, const std::string& offload, std::string_view harm) {
    const unsigned index = if_nametoindex(name.c_str());
    for (const auto& [member, link] : links_.links()) {
      if (index != 0 && link.master == index) check_off(link.name, offload, harm);
    }
    if (!dataplane::offloads(name).at(offload)) return;
    problem(Fault{fmt::format("{} on {} {}", offload, name, harm),
                  fmt::format("ethtool -K {} {} off", name, offload)});
  }

  /// Ping passes all the same, and TCP and UDP do not.
  void check_veth(const std::string& name, unsigned index) {
    const auto peer_index = dataplane::veth_peer(name);
    if (!peer_index) return;
    std::array<char, IFNAMSIZ> peer{};
    if (*peer_index != index && if_indextoname(*peer_index, peer.data()) != nullptr &&
        dataplane::veth_peer(peer.data()) == index) {
      check_off(peer.data(), "tx", offloads_checksums);
      return;
    }
    const auto netns = peer_namespaces_.find(index);
    const auto far = netlink_ && netns != peer_namespaces_.end()
                         ? find_far_veth_end(*netlink_, netns->second, *peer_index)
                         : std::nullopt;
    if (!far) {
      warning({fmt::format("{} is a veth, and its other end cannot be checked from here; "
                           "TCP and UDP fail if that end offloads checksums",
                           name),
               "in the other end's namespace, ethtool -K PEER tx off"});
    } else if (far->offloads_checksums) {
      problem(Fault{fmt::format("the other end of the veth {} {}", name, offloads_checksums),
                    fmt::format("ip netns exec {} ethtool -K {} tx off", net::printable(far->netns),
                                net::printable(far->name))});
    }
  }

  static constexpr std::string_view merges = "merges packets into ones too big to forward";
  static constexpr std::string_view offloads_checksums =
      "offloads checksums, so ping works but TCP and UDP fail";
  static constexpr std::size_t most_blocks_checked = 32;

  const Config& config_;
  const Needs& needs_;
  const dataplane::Options& options_;
  std::optional<ServiceUnit> unit_;
  Result<Netlink> netlink_ = Netlink::open();
  std::string netlink_error_ = netlink_ ? "" : netlink_.error();
  KernelLinks links_;
  std::map<unsigned, std::int32_t> peer_namespaces_;  ///< Their IDs, by interface.
  dataplane::Machine machine_;
  dataplane::MemoryPlan plan_ = machine_.plan_memory(options_);
  std::vector<unsigned> online_ = machine_.online_cores();
  std::string subject_;
  std::vector<Finding> findings_;
};

}  // namespace

std::vector<Finding> doctor(const Config& config, const Needs& needs,
                            const std::filesystem::path& config_file) {
  return Examination(config, needs, ServiceUnit::find(config_file)).run();
}

}  // namespace fourmap::control::host
