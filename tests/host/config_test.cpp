// The keys of [[port]], [dataplane] and [virtual-interface].
#include "control/config/host.hpp"

#include <gmock/gmock.h>

#include <set>

#include "control/config/section.hpp"
#include "dataplane/api/port_changes.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::Role;
using testing::ElementsAre;
using testing::HasSubstr;

Result<Config> read(const std::string& text) {
  Config config;
  const auto done = config::read_document(text, "/etc/pe/pe.toml",
                                          [&](auto& root) { config = read_config(root); });
  return done ? Result<Config>(config) : std::unexpected(done.error());
}

Config with_port(const std::string& keys) { return read("[[port]]\n" + keys).value(); }

StaticRoute route(std::string_view prefix, std::string_view mac, std::uint16_t vlan = 0) {
  return {*net::IpPrefix::parse(prefix), *net::MacAddress::parse(mac), vlan};
}

TEST(HostConfig, AStaticPortNeedsOnlyARoleADeviceAndANeighbour) {
  const Config config = read(R"(port = [
    {role = "core", device = "3B:00.0", neighbour = "02:00:00:00:00:01"},
    {role = "customer", device = "net_memif0", neighbour = "02-00-00-00-00-02"}])")
                            .value();
  EXPECT_THAT(config.ports[0].routes, ElementsAre(route("::/0", "02:00:00:00:00:01")));
  EXPECT_THAT(config.ports[1].routes, ElementsAre(route("0.0.0.0/0", "02:00:00:00:00:02")));
  EXPECT_EQ(config.dataplane.ports[0].device, "0000:3b:00.0");
  EXPECT_EQ(config.dataplane.ports[1].name, "customer0");
  EXPECT_EQ(config.dataplane.ports[1].tap, "");
  EXPECT_EQ(config.dataplane.virtual_interface, "");
}

TEST(HostConfig, ADeviceWithoutANeighbourGetsATapInterface) {
  const Config config = with_port("role = 'core'\ndevice = '0000:3b:00.0'");
  EXPECT_EQ(config.dataplane.ports[0].tap, "core0");
  EXPECT_EQ(config.dataplane.virtual_interface, "fourmap%d");
}

TEST(HostConfig, DpdksAfXdpDeviceIsALinuxInterface) {
  EXPECT_EQ(with_port("role = 'core'\ndevice = 'net_af_xdp0,iface=eth1,queue_count=2'"),
            with_port("role = 'core'\ninterface = 'eth1'"));
}

TEST(HostConfig, PathsInADeviceStringAreRelativeToTheFile) {
  const Config config =
      with_port("role = 'core'\ndevice = 'net_pcap0, rx_pcap=in.pcap, tx_pcap=/out.pcap'");
  EXPECT_EQ(config.dataplane.ports[0].device,
            "net_pcap0,rx_pcap=/etc/pe/in.pcap,tx_pcap=/out.pcap");
}

TEST(HostConfig, ANextHopOnAVlanRoutesByThatVlansRole) {
  const Config config = with_port(R"(device = "net_memif0"
    vlan = [{id = 10, role = "core"}, {id = 20, role = "upstream"}]
    next-hop = [{vlan = 10, neighbour = "02:00:00:00:00:01"},
                {vlan = 20, neighbour = "02:00:00:00:00:02", routes = "203.0.113.0/24"}])");
  EXPECT_EQ(config.ports[0].role, Role::none);
  EXPECT_THAT(config.ports[0].routes,
              ElementsAre(route("::/0", "02:00:00:00:00:01", 10),
                          route("203.0.113.0/24", "02:00:00:00:00:02", 20)));
}

TEST(HostConfig, MistakesNameTheirCause) {
  const std::string core = "[[port]]\nrole = 'core'\n";
  const std::vector<std::pair<std::string, std::string>> cases{
      {core, "either `interface`"},
      {core + "interface = 'a'\ndevice = 'net_null0'", "either `interface`"},
      {"[[port]]\ninterface = 'a'", "role"},
      {core + "device = 'eth0'", "name a Linux interface with `interface`"},
      {core + "device = 'net_pcap0,oops'", "not KEY=VALUE"},
      {core + "device = 'net_memif0,zero-copy=Yes'", "zero-copy is not safe"},
      {core + "device = 'net_memif0,rsize=15'", "`rsize` must be a number from 1 to 14"},
      {core + "device = 'net_vhost0,iface=s,client=1'\nsocket-group = 'kvm'", "that listens"},
      {core + "device = 'net_memif0,role=server'\nsocket-group = 'kvm'", "on a socket file"},
      {core + "interface = 'a'\nsocket-group = 'kvm'", "that listens"},
      {core + "device = 'net_af_xdp0'", "iface="},
      {core + "device = 'net_af_xdp0,iface=a,xdp_prog=b'", "xdp_prog does not apply"},
      {core + "device = 'net_bonding0,mode=4'", "members"},
      {core + "interface = 'a-name-too-long-for-linux'", "1 to 15 characters"},
      {core + "interface = 'a'\nmtu = 9000", "ip link"},
      {core + "interface = 'a'\ndescriptors = 1000", "power of two"},
      {core + "interface = 'a'\nneighbour = 'ff:ff:ff:ff:ff:ff'", "multicast"},
      {core + "interface = 'a'\ntransit = 'drop'", "workers"},
      {core + "device = 'net_null0'\ntransit = 'workers'", "for a port with `interface`"},
      {core + "interface = 'a'\nroutes = ['::/0']", "neighbour"},
      {core + "interface = 'a'\nvlan = [{id=1, role='core'}, {id=1, role='none'}]", "VLAN already"},
      {core + "interface = 'a'\n" + core + "interface = 'a'", "another port has a"},
      {core + "device = '3b:00.0'\n" + core + "device = '0000:3B:00.0,x=1'", "another port has"},
      {"[dataplane]\nworkers = 3\ncores = [1, 2]", "3 workers need as many cores"},
      {"[dataplane]\ncores = [1, 1]", "twice"},
      {"[virtual-interface]\nprotocol = 12", "other programs"},
      {"[virtual-interface]\ndistance = 255", "254"},
  };
  for (const auto& [text, cause] : cases) {
    const auto config = read(text);
    ASSERT_FALSE(config) << text;
    EXPECT_THAT(config.error(), HasSubstr(cause)) << text;
  }
}

/// Each item is the keys of a customer's port.
Config with_ports(const std::vector<std::string>& ports, const std::string& rest = "") {
  std::string text = rest + "\n";
  for (const std::string& keys : ports) text += "[[port]]\nrole = 'customer'\n" + keys + "\n";
  return read(text).value();
}

/// Becomes the next config, and returns its ports' numbers.
std::vector<int> reload(Config& running, Config wanted) {
  EXPECT_TRUE(succeed(running, wanted));
  running = std::move(wanted);
  std::vector<int> numbers;
  numbers.reserve(running.dataplane.ports.size());
  for (const auto& port : running.dataplane.ports) numbers.push_back(port.number);
  return numbers;
}

const std::string a = "interface = 'a'", b = "interface = 'b'", c = "interface = 'c'";
const std::string nic = "device = '0000:3b:00.0'", null = "device = 'net_null0'";

TEST(HostConfig, FewKeysNeedARestart) {
  const Config running = with_ports({a});
  const auto changed = [&](const std::string& rest) {
    return needs_restart(running, with_ports({b, null}, rest));
  };
  EXPECT_THAT(changed("[dataplane]\nworkers = 4\npoll = 'always'\nhugepages = false"),
              ElementsAre());
  EXPECT_THAT(changed("[dataplane]\nworkers = 5"), ElementsAre("dataplane.workers to more than 4"));
  EXPECT_THAT(changed("[dataplane]\nhugepages = true\nuser = 'x'\ntelemetry = true\n"
                      "eal-arguments = ['-v']\n[virtual-interface]\ntable = 5"),
              ElementsAre("dataplane.hugepages", "dataplane.user", "dataplane.telemetry",
                          "dataplane.eal-arguments", "virtual-interface"));
  EXPECT_THAT(needs_restart(running, with_ports({a, nic})), ElementsAre(HasSubstr("first PCI")));
}

TEST(HostConfig, AReloadCanAlwaysBeUndone) {
  const Config first = with_ports({nic}, "[dataplane]\nworkers = 8");
  Config running = first;
  for (Config wanted : {with_ports({null + "\nneighbour = '02:00:00:00:00:01'"}), first}) {
    ASSERT_TRUE(succeed(running, wanted));
    EXPECT_THAT(needs_restart(running, wanted), ElementsAre());
    running = wanted;
  }
  EXPECT_EQ(running, first);
}

TEST(HostConfig, PortsKeepTheirNumbers) {
  Config running = with_ports({a, b, c});  // The virtual interface has 3.
  EXPECT_THAT(reload(running, with_ports({c, a})), ElementsAre(2, 0));
  EXPECT_THAT(reload(running, with_ports({null, b, a + "\nname = 'new'"})), ElementsAre(1, 4, 0));
  EXPECT_THAT(reload(running, with_ports({c + "\nname = 'new'"})), ElementsAre(0));
}

TEST(HostConfig, AllPortsOfAFullMachineCanBeReplaced) {
  const auto full = [](std::string_view stem) {
    std::vector<std::string> ports;
    while (ports.size() < 63)
      ports.push_back(fmt::format("interface = '{}{}'", stem, ports.size()));
    return with_ports(ports);
  };
  Config running = full("old");
  const std::vector<int> numbers = reload(running, full("new"));
  EXPECT_EQ(std::set(numbers.begin(), numbers.end()).size(), 63);
  EXPECT_THAT(numbers, testing::Each(testing::Lt(63)));
}

TEST(HostConfig, ATapInterfaceDoesNotPassToTheNextPortOfTheConfig) {
  const std::string other = "device = 'net_null1'";
  const Config running = with_ports({null, other});
  for (const auto& [ports, fix] :
       {std::pair{std::vector{other}, "name = \"customer1\" for the device net_null1"},
        {{"device = 'net_null2'", null, other}, "name = \"customer0\" for the device net_null0"}}) {
    Config wanted = with_ports(ports);
    const auto refused = succeed(running, wanted);
    ASSERT_FALSE(refused);
    EXPECT_THAT(refused.error(), HasSubstr(fix));
  }
  Config wanted = with_ports({"device = 'net_null2'", other + "\nsoftware-rss = false"});
  ASSERT_TRUE(succeed(running, wanted));
  EXPECT_THAT(port_changes(running.dataplane, wanted.dataplane),
              ElementsAre(dataplane::PortChange{
                  "customer0", dataplane::PortChange::Action::reopen, {"device"}}));
}

}  // namespace
}  // namespace fourmap::control::host
