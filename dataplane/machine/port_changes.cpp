#include "dataplane/api/port_changes.hpp"

#include <bitset>

#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {
namespace {

/// A port is the same one for as long as this is, whatever its name and its device's arguments.
std::string hardware_of(const PortOptions& port) {
  return port.interface.empty() ? "device " + port.device.substr(0, port.device.find(','))
                                : "interface " + port.interface;
}

const PortOptions* with_hardware_of(const PortOptions& port, const Options& among) {
  const auto found = std::ranges::find(among.ports, hardware_of(port), hardware_of);
  return found == among.ports.end() ? nullptr : &*found;
}

/// A device without a `name` is named by its place in the config, and its TAP interface after that.
Result<> check_taps_stay(const Options& running, const Options& wanted) {
  for (const PortOptions& taker : wanted.ports) {
    const auto holder = std::ranges::find(running.ports, taker.tap, &PortOptions::tap);
    if (taker.tap.empty() || holder == running.ports.end()) continue;
    if (hardware_of(*holder) == hardware_of(taker)) continue;
    const PortOptions* staying = with_hardware_of(taker, running);
    if (staying == nullptr && with_hardware_of(*holder, wanted) != nullptr) staying = &*holder;
    if (staying == nullptr) continue;  // A new device takes the place of one that goes.
    return fail(
        "the TAP interface {} would pass to another device, with its addresses and routes; "
        "set name = \"{}\" for the {}, so that it stays what it is",
        taker.tap, staying->name, net::printable(hardware_of(*staying)));
  }
  return {};
}

}  // namespace

Result<> keep_port_numbers(const Options& running, Options& wanted) {
  if (auto checked = check_taps_stay(running, wanted); !checked) return checked;
  std::bitset<max_ports> given, in_tables;
  if (!running.virtual_interface.empty()) given.set(running.at_start.virtual_number);
  for (const PortOptions& port : running.ports) in_tables.set(port.number);

  std::vector<PortOptions*> left;
  left.reserve(wanted.ports.size());
  for (PortOptions& port : wanted.ports) left.push_back(&port);
  const auto give = [&](auto number_for) {
    std::vector<PortOptions*> without;
    for (PortOptions* port : left) {
      const std::size_t number = number_for(*port);
      if (number == max_ports || given.test(number)) {
        without.push_back(port);
        continue;
      }
      given.set(number);
      port->number = static_cast<PortId>(number);
    }
    left = std::move(without);
  };
  const auto lowest_outside = [](std::bitset<max_ports> taken) -> std::size_t {
    return std::countr_one(taken.to_ullong());
  };
  give([&](const PortOptions& port) {
    const PortOptions* const same = with_hardware_of(port, running);
    return same != nullptr ? same->number : max_ports;
  });
  give([&](const PortOptions& port) {
    const auto same = std::ranges::find(running.ports, port.name, &PortOptions::name);
    return same != running.ports.end() ? same->number : max_ports;
  });
  // Routes and counters still know the number of a port that goes, so it is the last resort.
  give([&](const PortOptions& /*port*/) { return lowest_outside(given | in_tables); });
  give([&](const PortOptions& /*port*/) { return lowest_outside(given); });
  return {};
}

std::vector<std::string_view> keys_that_reopen(const PortOptions& running,
                                               const PortOptions& wanted) {
  std::vector<std::string_view> keys;
  const auto compare = [&](std::string_view key, auto PortOptions::* field) {
    if (running.*field != wanted.*field) keys.push_back(key);
  };
  compare("interface", &PortOptions::interface);
  compare("xdp-mode", &PortOptions::xdp_mode);
  compare("device", &PortOptions::device);
  compare("members", &PortOptions::members);
  compare("tap", &PortOptions::tap);
  compare("socket-group", &PortOptions::socket_group);
  compare("mac", &PortOptions::mac);
  compare("mtu", &PortOptions::mtu);
  compare("queues", &PortOptions::queues);
  compare("descriptors", &PortOptions::descriptors);
  return keys;
}

bool exclude_each_other(const PortOptions& one, const PortOptions& other) {
  const auto names_of = [](const PortOptions& port) {
    std::vector<std::string> names{port.interface, port.tap};
    for (const DeviceString& device : devices_of(port)) {
      names.push_back(device.name());
      std::string socket = device.listening_path().value_or("");
      // Memif ports share a socket, and differ by their ids.
      if (!socket.empty() && device.is("net_memif"))
        socket += "," + device.find("id").value_or("0");
      names.push_back(std::move(socket));
    }
    std::erase(names, "");
    return names;
  };
  const std::vector<std::string> names = names_of(one);
  return std::ranges::find_first_of(names, names_of(other)) != names.end();
}

bool has_pci_device(const Options& options) {
  return std::ranges::any_of(options.ports, [](const PortOptions& port) {
    return std::ranges::any_of(devices_of(port), &DeviceString::is_pci);
  });
}

const PortOptions* find_port(const Options& options, PortId number) {
  const auto found = std::ranges::find(options.ports, number, &PortOptions::number);
  return found == options.ports.end() ? nullptr : &*found;
}

std::vector<PortChange> port_changes(const Options& running, const Options& wanted) {
  using enum PortChange::Action;
  std::vector<PortChange> changes;
  for (const PortOptions& port : running.ports) {
    if (find_port(wanted, port.number) == nullptr) changes.push_back({port.name, remove});
  }
  for (const PortOptions& port : wanted.ports) {
    const PortOptions* const before = find_port(running, port.number);
    if (before == nullptr) {
      changes.push_back({port.name, add});
    } else if (auto keys = keys_that_reopen(*before, port); !keys.empty()) {
      changes.push_back({port.name, reopen, std::move(keys)});
    }
  }
  return changes;
}

}  // namespace fourmap::dataplane
