// Longest-prefix match for IPv4: DIR-24-8 with 16-bit leaves, behind a table of /16s.
//
// A /16 with one leaf for all its addresses never touches the large array, so memory and cache
// follow the contents: a default rule takes 128 KiB and not 32 MiB, and a PE holds eight of these.
// It knows no prefixes, only ranges of addresses; `BlockIndex` decides their leaves.
#pragma once

#include <array>
#include <bitset>
#include <cstdint>

#include "dataplane/table/host_leaves.hpp"

namespace fourmap::dataplane {

class Lpm {
 public:
  /// The largest leaf that can be stored.
  static constexpr Leaf max_leaf = 0xfffe;

  /// The slot of a /16 or /24 whose parts have leaves of their own.
  static constexpr Leaf split = 0xffff;

  Lpm();

  // For lookups in bulk, which take each step for all addresses before the next.
  [[nodiscard]] const Leaf* slots() const { return slots_; }
  template <class Word>
  static Word slot_of_16(const Word& address) {
    return address >> 16;
  }
  template <class Word>
  static Word slot_of_24(const Word& address) {
    return slash16s + (address >> 8);
  }
  /// A bit for each /16 that is split. Unlike their slots, these 8 KiB never leave the cache.
  [[nodiscard]] const std::uint32_t* split_bits() const { return split_bits_.data(); }

  /// May be `split`.
  [[nodiscard]] Leaf leaf_of_24(std::uint32_t address) const {
    const bool divided = (split_bits_[address >> 21] >> (address >> 16 & 31) & 1) != 0;
    return slots_[divided ? slot_of_24(address) : slot_of_16(address)];
  }
  [[nodiscard]] Leaf lookup(std::uint32_t address) const {
    const Leaf leaf = leaf_of_24(address);
    return leaf != split ? leaf : hosts_.lookup(address);
  }

  /// For the addresses whose `leaf_of_24` is `split`.
  [[nodiscard]] const HostLeaves& hosts() const { return hosts_; }

  /// Gives this leaf to the addresses from `first` up to `end`. A /16 or /24 that lies wholly among
  /// them is no longer split.
  void fill(std::uint64_t first, std::uint64_t end, Leaf leaf);

  [[nodiscard]] std::size_t memory_bytes() const {
    return pages_.resident_bytes() + hosts_.memory_bytes();
  }

 private:
  static constexpr std::uint32_t slash16s = 1 << 16;
  static constexpr std::uint32_t fan = 256;

  void fill_16(std::uint32_t slash16, Leaf leaf);
  void fill_24s(std::uint32_t first, std::uint32_t count, Leaf leaf);
  void fill_hosts(std::uint32_t first, std::uint32_t count, Leaf leaf);
  void fill_part_of_16(std::uint64_t first, std::uint64_t end, Leaf leaf);
  void divide(std::uint32_t slash16);

  Pages pages_;
  Leaf* slots_;  ///< Of each /16, then of each /24.
  std::array<std::uint32_t, slash16s / 32> split_bits_{};
  std::uint32_t divided_ = 0;  ///< How many /16s are split.
  HostLeaves hosts_;
  std::bitset<slash16s> has_hosts_;  ///< Clear for a /16 of which no /24 is split.
};

}  // namespace fourmap::dataplane
