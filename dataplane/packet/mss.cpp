#include "dataplane/packet/mss.hpp"

namespace fourmap::dataplane {

bool is_syn(const Payload& payload) {
  return payload.protocol == protocol::tcp && !payload.fragment.is_partial() &&
         payload.bytes.size() >= tcp::size && (payload.bytes[tcp::flags] & tcp::syn) != 0;
}

std::uint16_t largest_mss(const Settings& settings, std::size_t overhead) {
  return std::min(settings.lowest_ipv6_mtu, settings.ipv6_mtu) - overhead - ipv4::size - tcp::size;
}

bool clamp_mss(std::span<std::uint8_t> segment, std::uint16_t most) {
  constexpr std::uint8_t mss_kind = 2, mss_size = 4;
  const std::size_t header_size = (segment[tcp::data_offset] >> 4) * std::size_t{4};
  if (header_size < tcp::size || header_size > segment.size()) return false;
  const auto header = segment.first(header_size);

  // TCP options are laid out as IPv4's are.
  net::ByteView options = header.subspan(tcp::size);
  for (auto option = next_option(options); option && !option->empty();
       option = next_option(options)) {
    if ((*option)[0] != mss_kind || option->size() != mss_size) continue;
    const std::size_t at = header_size - options.size() - 2;
    const auto offered = net::load<std::uint16_t>(&header[at]);
    if (offered <= most) return false;
    net::store<std::uint16_t>(&header[at], most);
    // At an odd offset, the two octets change places in the sum.
    const net::Sum delta = (net::word(most) + net::negated(net::word(offered))) << at % 2 * 8;
    const auto checksum = net::load_raw<std::uint16_t>(&header[tcp::checksum]);
    net::store_raw(&header[tcp::checksum], net::updated(checksum, delta));
    return true;
  }
  return false;
}

}  // namespace fourmap::dataplane
