// A real routing table, and mapping prefixes to spread it over, for tests and benchmarks.
#pragma once

#include <zlib.h>

#include <filesystem>
#include <memory>
#include <stdexcept>

#include "net/mapping_prefix.hpp"

namespace fourmap::test {

inline std::vector<net::Ipv4Prefix> read_internet_table(const std::filesystem::path& data) {
  const auto path = data / "routes" / "ipv4-table.txt.gz";
  const std::unique_ptr<gzFile_s, int (*)(gzFile)> file(gzopen(path.c_str(), "rb"), gzclose);
  if (!file) throw std::runtime_error("cannot read " + path.string());
  std::vector<net::Ipv4Prefix> blocks;
  for (std::array<char, 64> line{}; gzgets(file.get(), line.data(), line.size()) != nullptr;) {
    blocks.push_back(net::Ipv4Prefix::parse(line.data()).value());
  }
  return blocks;
}

/// Prefixes that do not overlap, of each of the six lengths in turn, inside 3fff::/20 (RFC 9637).
inline net::MappingPrefix numbered_prefix(std::size_t number) {
  net::Ipv6Address address{{0x3f, 0xff, 0, 0, 0x11, 0x22, 0x33, 0x44, 0, 0x55, 0x66, 0x77}};
  net::store<std::uint16_t>(&address.bytes[2], number);
  const unsigned length = net::MappingPrefix::lengths[number % net::MappingPrefix::lengths.size()];
  return *net::MappingPrefix::make(net::Ipv6Prefix::containing(address, length));
}

template <class Random>
net::Ipv4Address random_host(const net::Ipv4Prefix& block, Random& random) {
  const std::uint64_t size = std::uint64_t{1} << (net::Ipv4Address::bits - block.length());
  return {static_cast<std::uint32_t>(block.address().value + random() % size)};
}

}  // namespace fourmap::test
