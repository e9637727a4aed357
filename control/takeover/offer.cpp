#include "control/takeover/offer.hpp"

#include <fmt/ranges.h>

#include "control/takeover/channel.hpp"
#include "dataplane/api/pci.hpp"

namespace fourmap::control::takeover {
namespace {

Json encode_port(const dataplane::HandedPort& port, Message& message) {
  const dataplane::PortStatus& status = port.status;
  return {{"name", status.name},
          {"virtual", port.is_virtual},
          {"driver", status.driver},
          {"interface", status.interface},
          {"ifindex", status.ifindex},
          {"mac", status.mac.bytes},
          {"checks_mac", status.checks_mac},
          {"mtu", status.mtu},
          {"up", status.up},
          {"megabits", status.megabits},
          {"rx_queues", status.rx_queues},
          {"tx_queues", status.tx_queues},
          {"fault", status.fault},
          {"tun", message.attach(port.tun.get())},
          {"xdp_link", message.attach(port.xdp_link.get())}};
}

dataplane::HandedPort decode_port(const Json& port, Message& message) {
  return {.status = {.name = port.at("name"),
                     .driver = port.at("driver"),
                     .interface = port.at("interface"),
                     .ifindex = port.at("ifindex"),
                     .mac = {port.at("mac").get<std::array<std::uint8_t, 6>>()},
                     .checks_mac = port.at("checks_mac"),
                     .mtu = port.at("mtu"),
                     .up = port.at("up"),
                     .megabits = port.at("megabits"),
                     .rx_queues = port.at("rx_queues"),
                     .tx_queues = port.at("tx_queues"),
                     .fault = port.at("fault")},
          .is_virtual = port.at("virtual"),
          .tun = message.detach(port.at("tun")),
          .xdp_link = message.detach(port.at("xdp_link"))};
}

}  // namespace

Message Offer::encode() const {
  Message message;
  Json handed = Json::array();
  for (const auto& port : ports) handed.push_back(encode_port(port, message));
  Json bgp = Json::array();
  for (const io::Fd& listener : bgp_listeners) bgp.push_back(message.attach(listener.get()));
  message.body = {{"step", "offer"},
                  {"version", version},
                  {"release", release},
                  {"process", message.attach(process.get())},
                  {"fixed", fixed},
                  {"ports", handed},
                  {"api", message.attach(listeners.api.get())},
                  {"take_over", message.attach(listeners.take_over.get())},
                  {"metrics", message.attach(listeners.metrics.get())},
                  {"bgp", bgp},
                  {"peers_without_graceful_restart", peers_without_graceful_restart},
                  {"drained", drained},
                  {"hears_a_cache", hears_a_cache},
                  {"watchdog_usec", watchdog_usec}};
  return message;
}

Offer Offer::decode(Message& message) {
  const Json& body = message.body;
  Offer offer{.release = body.at("release"),
              .process = message.detach(body.at("process")),
              .listeners = {message.detach(body.at("api")), message.detach(body.at("take_over")),
                            message.detach(body.at("metrics"))},
              .drained = body.at("drained"),
              .hears_a_cache = body.at("hears_a_cache"),
              .watchdog_usec = body.at("watchdog_usec")};
  body.at("fixed").get_to(offer.fixed);
  body.at("peers_without_graceful_restart").get_to(offer.peers_without_graceful_restart);
  for (const Json& port : body.at("ports")) offer.ports.push_back(decode_port(port, message));
  for (const Json& place : body.at("bgp")) offer.bgp_listeners.push_back(message.detach(place));
  return offer;
}

Result<> Offer::suits(const host::Config& config) const {
  for (const auto& [key, wanted] : fixed_settings(config)) {
    const auto running = fixed.find(key);
    if (running == fixed.end() || running->second == wanted) continue;
    return fail("the config changes {} from \"{}\" to \"{}\"; {}", net::printable(key),
                net::printable(running->second), net::printable(wanted),
                key.starts_with("virtual-interface") ? "that needs a restart"
                                                     : "make that change by a reload");
  }
  return {};
}

std::map<std::string, std::string> fixed_settings(const host::Config& config) {
  const host::VirtualInterfaceConfig& routes = config.virtual_interface;
  std::map<std::string, std::string> settings{
      {"virtual-interface.name", config.dataplane.virtual_interface},
      {"virtual-interface.address", routes.address ? routes.address->to_string() : ""},
      {"virtual-interface.table", std::to_string(routes.table)},
      {"virtual-interface.protocol", std::to_string(routes.protocol)},
      {"virtual-interface.distance", std::to_string(routes.distance)}};
  std::set<std::string> names;
  for (const dataplane::PortOptions& port : config.dataplane.ports) {
    names.insert(port.name);
    const auto add = [&](std::string_view key, const auto& value) {
      settings.emplace(fmt::format("{} of port {}", key, port.name), fmt::format("{}", value));
    };
    add("interface", port.interface);
    add("xdp-mode", port.xdp_mode == dataplane::XdpMode::generic ? "generic" : "native");
    add("device", port.device);
    add("members", fmt::format("{}", fmt::join(port.members, " ")));
    add("tap", port.tap);
    add("mac", port.mac ? port.mac->to_string() : "");
    add("mtu", port.mtu);
    add("queues", port.queues);
  }
  settings.emplace("the ports", fmt::format("{}", fmt::join(names, " ")));
  return settings;
}

Result<> can_change_hands(const dataplane::Options& options) {
  for (const dataplane::PortOptions& port : options.ports) {
    for (const dataplane::DeviceString& device : devices_of(port)) {
      if (device.find("rx_pcap") || device.find("tx_pcap")) {
        return fail("port {} reads or writes a capture file, so it needs a restart", port.name);
      }
      const dataplane::PciDevice pci(device.name());
      if (device.is_pci() && pci.opens_only_at_start()) {
        return fail("port {}: {} can be opened only at start, so it needs a restart", port.name,
                    device.name());
      }
    }
  }
  return {};
}

}  // namespace fourmap::control::takeover
