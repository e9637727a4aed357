// IPv4 identifications for packets that have none (RFC 7915 section 5.1).
#pragma once

#include <array>
#include <cstdint>
#include <random>

#include "net/address.hpp"

namespace fourmap::dataplane {

/// Counters picked by a keyed hash of the addresses (RFC 7739 section 5.3): an identification comes
/// again only after 65,536 packets of its counter, and one peer's say little about another's.
class Identifications {
 public:
  Identifications() {
    std::random_device seed;
    std::mt19937_64 random(std::uint64_t{seed()} << 32 | seed());
    key_ = random() | 1;
    for (auto& counter : counters_) counter = static_cast<std::uint16_t>(random());
  }

  std::uint16_t next(net::Ipv4Address source, net::Ipv4Address destination) {
    const std::uint64_t pair = std::uint64_t{source.value} << 32 | destination.value;
    return ++counters_[(pair * key_) >> (64 - bits)];
  }

 private:
  static constexpr unsigned bits = 11;
  std::uint64_t key_;
  std::array<std::uint16_t, 1 << bits> counters_;
};

}  // namespace fourmap::dataplane
