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
  explicit Identifications(std::uint64_t seed) {
    std::mt19937_64 random(seed);
    for (auto& key : keys_) key = static_cast<std::uint32_t>(random() | 1);
    for (auto& counter : counters_) counter = static_cast<std::uint16_t>(random());
  }

  template <class Word>
  [[nodiscard]] Word counter_of(const Word& source, const Word& destination) const {
    return (source * keys_[0] + destination * keys_[1]) >> (32 - bits);
  }

  std::uint16_t next(std::uint32_t counter) { return ++counters_[counter]; }
  std::uint16_t next(net::Ipv4Address source, net::Ipv4Address destination) {
    return next(counter_of(source.value, destination.value));
  }

 private:
  static constexpr unsigned bits = 11;
  std::array<std::uint32_t, 2> keys_;
  std::array<std::uint16_t, 1 << bits> counters_;
};

}  // namespace fourmap::dataplane
