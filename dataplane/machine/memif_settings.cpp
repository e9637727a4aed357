#include "dataplane/api/memif_settings.hpp"

#include <sys/un.h>

#include <bit>

#include "net/number.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

Result<std::uint32_t> number_between(std::string_view text, std::uint32_t least,
                                     std::uint32_t most) {
  const auto number = net::parse_number<std::uint32_t>(text);
  if (!number || *number < least || *number > most) {
    return fail("must be a number from {} to {}", least, most);
  }
  return *number;
}

Result<> read_memif_argument(MemifSettings& settings, const std::string& key,
                             const std::string& value) {
  if (key == "role") {
    // With DPDK's older words.
    settings.is_server = value == "server" || value == "master";
    if (!settings.is_server && value != "client" && value != "slave")
      return fail("must be server or client");
  } else if (key == "id") {
    settings.id = TRY(number_between(value, 0, UINT32_MAX));
  } else if (key == "secret") {
    settings.secret = value.substr(0, MemifSettings::longest_secret);  // DPDK cuts it there too.
  } else if (key == "mac") {
    const auto mac = net::MacAddress::parse(value);
    if (!mac) return fail("must be a MAC address");
    settings.mac = *mac;
  } else if (key == "socket") {
    if (value.size() >= sizeof sockaddr_un::sun_path) {
      return fail("may have {} characters at most", sizeof sockaddr_un::sun_path - 1);
    }
    settings.socket = value;
  } else if (key == "socket-abstract") {
    if (value != "yes" && value != "no") return fail("must be yes or no");
    settings.is_abstract = value == "yes";
  } else if (key == "owner-uid" || key == "owner-gid") {
    (key == "owner-uid" ? settings.owner : settings.owner_group) =
        TRY(number_between(value, 0, UINT32_MAX));
  } else if (key == "rsize") {
    settings.ring_bits = TRY(number_between(value, 1, MemifSettings::max_ring_bits));
  } else if (key == "bsize") {
    settings.buffer_size = TRY(number_between(value, 1, UINT16_MAX));
  } else if (key != "zero-copy") {  // The config allows only `no`.
    return fail("is no argument of memif");
  }
  return {};
}

}  // namespace

MemifSettings MemifSettings::defaults(const PortOptions& port) {
  // DPDK's driver never clears the flag that joins a buffer to the next, so once a frame has taken
  // several, the short ones that follow it in the ring run together. So a buffer holds any frame.
  constexpr unsigned twice_tagged_header = 22, step = 2048;
  return {.queues = std::max(port.queues, 1U),
          .group = port.socket_group,
          .ring_bits = std::min<unsigned>(std::countr_zero(port.descriptors), max_ring_bits),
          .buffer_size = (port.mtu + twice_tagged_header + step - 1) / step * step};
}

Result<MemifSettings> MemifSettings::read(const PortOptions& port) {
  const DeviceString device = TRY(DeviceString::parse(port.device));
  MemifSettings settings = defaults(port);
  settings.name = device.name();
  for (const auto& [key, value] : device.arguments()) {
    if (const auto read = read_memif_argument(settings, key, value); !read) {
      return fail("{}: `{}` {}", net::printable(device.name()), net::printable(key), read.error());
    }
  }
  if (port.mac) settings.mac = port.mac;
  return settings;
}

}  // namespace fourmap::dataplane
