// The keys of [[port]], [dataplane] and [virtual-interface].
#include "control/config/host.hpp"

#include <gmock/gmock.h>

#include "control/config/section.hpp"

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

TEST(HostConfig, RolesAndRoutesReloadButDevicesAndWorkersDoNot) {
  const Config running = with_port("role = 'core'\ninterface = 'a'");
  const auto changed = [&](const std::string& keys) {
    return needs_restart(running, with_port(keys));
  };
  EXPECT_THAT(changed("role = 'none'\ninterface = 'a'\nneighbour = '02:00:00:00:00:01'"),
              ElementsAre());
  EXPECT_THAT(changed("role = 'core'\ninterface = 'a'\ntransit = 'workers'"), ElementsAre());
  EXPECT_THAT(changed("role = 'core'\ninterface = 'b'"), ElementsAre("port"));
  EXPECT_THAT(changed("role = 'core'\ninterface = 'a'\n[dataplane]\nworkers = 2"),
              ElementsAre("dataplane"));
}

}  // namespace
}  // namespace fourmap::control::host
