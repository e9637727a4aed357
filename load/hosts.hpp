// The addresses of the test traffic: a local host, and the far ones in the remote blocks.
#pragma once

#include <optional>
#include <vector>

#include "net/mapping.hpp"

namespace fourmap::load {

/// In the form in which a frame takes it.
struct Host {
  Host(net::Ipv4Address address, const net::MappingPrefix& prefix);

  net::Ipv6Address ipv6;
  std::array<std::uint8_t, 4> ipv4;
  std::uint32_t ipv6_sum;  ///< Its share of a checksum.
};

/// The address just above the middle of the block, where a router seldom is.
Host local_host(const net::Binding& local);

inline std::uint64_t size_of(const net::Ipv4Prefix& block) {
  return std::uint64_t{1} << (net::Ipv4Address::bits - block.length());
}

/// Finds longest matches in a sorted list, by other means than the data plane's tries. The longest
/// block that holds an address gives its mapping prefix. No host is martian or lies in `local`.
class RemoteBlocks {
 public:
  static Result<RemoteBlocks> make(std::vector<net::Binding> remote, const net::Ipv4Prefix& local);

  [[nodiscard]] std::optional<Host> find(net::Ipv4Address address) const;
  /// Draws a block, then an address in it, `count` times, and the same ones in every run. If
  /// `skewed`, the blocks have ranks at random, and are drawn by Zipf's law.
  [[nodiscard]] Result<std::vector<Host>> draw(std::size_t count, bool skewed = false) const;

 private:
  static constexpr std::size_t none = SIZE_MAX;

  /// No block before the one at `first` begins after `address`.
  [[nodiscard]] std::optional<Host> find_from(std::size_t first, net::Ipv4Address address) const;

  net::Ipv4Prefix local_;
  std::vector<net::Binding> sorted_;
  std::vector<std::size_t> parents_;
};

}  // namespace fourmap::load
