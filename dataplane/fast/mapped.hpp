// Reading the IPv4 address out of an IPv6 address, and checking that its block has that mapping
// prefix.
//
// The length of the prefix is not in the packet. Nearly always the last octet that is not zero
// tells it, so the fast path tries that reading, and asks the table only if it does not match.
#pragma once

#include "dataplane/fast/frames.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// An IPv6 address by its shortest reading.
struct Mapped {
  Quad words;
  Words length;
  Words ipv4;

  void read(const Quad& given) {
    words = given;
    length = shortest_reading(given[2], given[3]);
    ipv4 = extract(given, length);
  }

  [[nodiscard]] Bits is_in(const Found& found) const {
    // The suffix does not count. That leaves the prefix, and octet 8.
    const Words second = words[1] & ~shift_right(splat(~0U), length - 32);
    const Words third = length == 96 ? words[2] : words[2] & 0xff000000;
    return bits(((found.length() ^ length) | (found.prefix(0) ^ words[0]) |
                 (found.prefix(1) ^ second) | (found.prefix(2) ^ third)) == 0);
  }

  /// The `wanted` lanes that lie in a mapping prefix of their block. `found` then has its record.
  Bits match(Found& found, const Records& all, Bits wanted) const {
    Bits good = is_in(found);
    Bits left = wanted & ~good & found.with(Record::shared);
    if (left != 0) [[unlikely]] {
      const auto firsts = found.records;
      for (std::size_t next = 1; left != 0; ++next, left &= ~good) {
        for_each_lane(left, [&](std::size_t lane) {
          const auto choices = all.choices(all.leaf_of(firsts[lane]));
          found.records[lane] = &choices[next].record;
          if (next + 1 == choices.size()) left &= ~(Bits{1} << lane);
        });
        found.read();
        good = is_in(found);
      }
    }
    return wanted & good & ~found.barred(ipv4);
  }

  struct Readings {
    Bits found = 0;
    Bits strangers = 0;
  };

  /// An address that ends in zero octets has a shorter reading than its true one. The table knows.
  /// The address lies at `offset` in the IP header.
  Readings read_again(const Table& table, BlockIndex::Column column, const Frames& frames,
                      std::size_t offset, Bits unmatched, Found& found) {
    Readings readings;
    if (std::size_t(std::popcount(unmatched)) > lanes / 2) {
      const Mask likely = table.known_prefixes().likely_lengths(
                              words, [](const std::uint32_t* slots, const Words& at) {
                                return gather(slots, at);
                              }) != 0;
      readings.strangers = unmatched & ~bits(likely);
      unmatched &= bits(likely);
    }
    for_each_lane(unmatched, [&](std::size_t lane) {
      const QuickReading reading =
          table.read_quickly(column, net::load_raw<net::Ipv6Address>(frames.ip[lane] + offset));
      readings.strangers |= Bits{reading.is_stranger} << lane;
      if (reading.leaf == 0) return;
      readings.found |= Bits{1} << lane;
      ipv4 = lane_numbers() == splat(lane) ? splat(reading.address.value) : ipv4;
      length = lane_numbers() == splat(lane) ? splat(reading.length) : length;
      found.records[lane] = &table.mappings()[reading.leaf];
    });
    if (readings.found != 0) found.read();
    return readings;
  }
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
