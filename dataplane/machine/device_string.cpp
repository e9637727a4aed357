#include "dataplane/api/device_string.hpp"

#include <algorithm>
#include <cctype>

#include "net/text.hpp"

namespace fourmap::dataplane {
namespace {

/// `x` in the pattern stands for a hex digit.
bool matches(std::string_view text, std::string_view pattern) {
  return std::ranges::equal(text, pattern, [](unsigned char have, unsigned char want) {
    return want == 'x' ? std::isxdigit(have) != 0 : have == want;
  });
}

/// Splits at commas outside brackets, as DPDK does.
std::vector<std::string_view> split(std::string_view text) {
  std::vector<std::string_view> parts;
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t at = 0; at <= text.size(); ++at) {
    if (at == text.size() || (text[at] == ',' && depth == 0)) {
      parts.push_back(net::trim(text.substr(start, at - start)));
      start = at + 1;
    } else if (text[at] == '[' || text[at] == ']') {
      depth += text[at] == '[' ? 1 : -1;
    }
  }
  return parts;
}

}  // namespace

Result<DeviceString> DeviceString::parse(std::string_view text) {
  const auto parts = split(text);
  DeviceString device;
  device.name_ = parts.front();
  if (matches(device.name_, "xx:xx.x")) device.name_.insert(0, "0000:");
  if (device.is_pci()) {
    device.name_ = net::lower_case(device.name_);
  } else if (device.is("eth_") || device.is("virtio_user")) {  // DPDK's older spellings
    device.name_ = "net_" + device.name_.substr(device.is("eth_") ? 4 : 0);
  } else if (!device.is("net_")) {
    return fail(
        "\"{}\" is neither a PCI address nor a DPDK virtual device such as net_memif0; "
        "name a Linux interface with `interface`",
        net::printable(device.name_));
  }
  for (std::size_t i = 1; i < parts.size(); ++i) {
    if (parts[i].empty()) continue;
    const auto equals = parts[i].find('=');
    if (equals == 0 || equals == std::string_view::npos) {
      return fail("the device argument \"{}\" is not KEY=VALUE", net::printable(parts[i]));
    }
    device.add(std::string(net::trim(parts[i].substr(0, equals))),
               std::string(net::trim(parts[i].substr(equals + 1))));
  }
  return device;
}

bool DeviceString::is_pci() const {
  return matches(name_, "xxxx:xx:xx.x") || matches(name_, "xxxxx:xx:xx.x");
}

std::optional<std::string> DeviceString::find(std::string_view key) const {
  for (const auto& [have, value] : arguments_) {
    if (have == key) return value;
  }
  return std::nullopt;
}

void DeviceString::add(std::string key, std::string value) {
  arguments_.emplace_back(std::move(key), std::move(value));
}

void DeviceString::add_default(std::string key, std::string value) {
  if (!find(key)) add(std::move(key), std::move(value));
}

void DeviceString::remove(std::string_view key) {
  std::erase_if(arguments_, [&](const auto& argument) { return argument.first == key; });
}

void DeviceString::resolve_paths(const std::filesystem::path& directory) {
  for (auto& [key, value] : arguments_) {
    if (key == "rx_pcap" || key == "tx_pcap" || key == "path" ||
        (key == "iface" && is("net_vhost")) ||
        (key == "socket" && find("socket-abstract") == "no")) {
      value = directory / value;
    }
  }
}

bool DeviceString::connects_once() const {
  if (is("net_memif")) return find("role") != "server";
  return is("net_virtio_user") && !find("path").value_or("").starts_with("/dev/vhost");
}

std::optional<std::string> DeviceString::socket_path() const {
  if (is("net_vhost")) return find("iface");
  if (is("net_virtio_user") && connects_once()) return find("path");
  if (is("net_memif") && find("socket-abstract") == "no") {
    return find("socket").value_or("/run/memif.sock");
  }
  return std::nullopt;
}

std::optional<std::string> DeviceString::listening_path() const {
  const bool listens = is("net_vhost")   ? find("client") != "1"
                       : is("net_memif") ? find("role") == "server"
                                         : find("server") == "1";
  return listens ? socket_path() : std::nullopt;
}

std::string DeviceString::to_string() const {
  std::string text = name_;
  for (const auto& [key, value] : arguments_) text += fmt::format(",{}={}", key, value);
  return text;
}

}  // namespace fourmap::dataplane
