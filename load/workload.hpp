// The definition of the realistic workload: what the packets are, where the local hosts live, and
// how popular each destination is. It needs no port, so a benchmark in memory can share it.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace fourmap::load::workload {

/// `syn` is TCP too, with an MSS option. `echo` is an ICMP echo request.
enum class Kind : std::uint8_t { udp, tcp, syn, echo };

inline constexpr unsigned kinds_period = 1000;

/// Of all packets, 0.5% are ICMP and 2% are SYNs. Of all but ICMP, a fifth is UDP.
constexpr Kind kind_of(unsigned number) {
  constexpr unsigned echoes = 5, syns = 20, datagrams = (kinds_period - echoes) / 5;
  const unsigned place = number % kinds_period;
  if (place < echoes) return Kind::echo;
  if (place < echoes + syns) return Kind::syn;
  return place < echoes + syns + datagrams ? Kind::udp : Kind::tcp;
}

/// What a host on Ethernet offers.
inline constexpr std::uint16_t mss = 1460;
/// Equal-cost next hops in the core.
inline constexpr unsigned next_hops = 2;

/// The hosts have consecutive addresses, which are cut into routes of one size. The routes are
/// dealt out to the neighbours in turn, and the neighbours to the VLANs. By default that makes
/// 1,016 routes of 64 addresses, and ten neighbours on each VLAN.
struct Customers {
  unsigned hosts = 65'000;
  unsigned neighbours = 1000;  ///< At most `hosts`.
  unsigned vlans = 100;        ///< At most `neighbours`.
  unsigned first_vlan = 100;   ///< 0, with one VLAN, for no tag.

  [[nodiscard]] constexpr unsigned route_size() const { return std::bit_floor(hosts / neighbours); }
  [[nodiscard]] constexpr unsigned routes() const { return (hosts - 1) / route_size() + 1; }
  /// The routes fill the top of the local block, since routers tend to sit at its bottom.
  [[nodiscard]] constexpr std::uint32_t first_offset(std::uint64_t block_size) const {
    return block_size - std::uint64_t{routes()} * route_size();
  }
  [[nodiscard]] constexpr unsigned neighbour_of(unsigned host) const {
    return host / route_size() % neighbours;
  }
  [[nodiscard]] constexpr unsigned vlan_of(unsigned neighbour) const {
    return first_vlan + neighbour % vlans;
  }
};

/// Zipf's law with exponent 1: the block of rank r gets 1/(r + 1) as many packets as that of rank
/// 0.
class Zipf {
 public:
  explicit Zipf(std::size_t ranks) : sums_(ranks) {
    double sum = 0;
    for (std::size_t rank = 0; rank < ranks; ++rank) {
      sums_[rank] = sum += 1 / static_cast<double>(rank + 1);
    }
  }

  [[nodiscard]] std::size_t rank(std::uint32_t random) const {
    const double point = random * 0x1p-32 * sums_.back();
    return std::ranges::upper_bound(sums_, point) - sums_.begin();
  }

 private:
  std::vector<double> sums_;
};

}  // namespace fourmap::load::workload
