// IPv4 identifications for packets that have none (RFC 7915 section 5.1).
#pragma once

#include <array>
#include <cstdint>
#include <random>

#include "net/address.hpp"

namespace fourmap::dataplane {

/// One counter for the worker, offset by a keyed hash of the addresses (RFC 7739 section 5.3).
/// Between two hosts an identification comes again only after 65,536 packets of the worker.
class Identifications {
 public:
  explicit Identifications(std::uint64_t seed) {
    std::mt19937_64 random(seed);
    for (auto& key : keys_) key = static_cast<std::uint32_t>(random() | 1);
  }

  /// For `count` packets at once, which `position` numbers from 0.
  template <class Word>
  Word take(const Word& source, const Word& destination, const Word& position, unsigned count) {
    const Word offset = (source * keys_[0] + destination * keys_[1]) >> 16;
    return (offset + position + std::exchange(counter_, counter_ + count)) & 0xffff;
  }

  std::uint32_t next(net::Ipv4Address source, net::Ipv4Address destination) {
    return take(source.value, destination.value, 0U, 1);
  }

 private:
  std::array<std::uint32_t, 2> keys_;
  std::uint32_t counter_ = 0;
};

}  // namespace fourmap::dataplane
