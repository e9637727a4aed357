// Lists of destinations: plain prefixes, and the 4map6 NLRI of the draft's figure 3.
#pragma once

#include <vector>

#include "control/bgp/wire/attribute_table.hpp"
#include "net/prefix.hpp"

namespace fourmap::control::bgp {

/// A mapping rule has both prefixes: the address block and its mapping prefix.
struct Nlri {
  net::Ipv4Prefix ipv4;
  net::Ipv6Prefix ipv6;
  std::uint32_t path_id = 0;

  auto operator<=>(const Nlri&) const = default;
};

/// The most octets that one NLRI takes: a path identifier, three lengths and two addresses.
inline constexpr std::size_t largest_nlri = 4 + 3 + 16 + 4;

/// A malformed mapping rule is left out, and raises treat-as-withdraw if the next can be found.
std::vector<Nlri> read_nlri(net::ByteView wire, Family family, bool add_path, Fault& fault);

void write_nlri(net::Bytes& out, const Nlri& nlri, Family family, bool add_path);

}  // namespace fourmap::control::bgp
