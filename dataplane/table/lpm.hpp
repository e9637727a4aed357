// Longest-prefix match for IPv4 as a trie of 16, 8 and 8 bits with 16-bit leaves.
//
// It costs one load more than DIR-24-8, from an array that stays in the cache. In return its memory
// follows its contents: a default rule takes 256 KiB and not 32 MiB, and a PE holds eight of these.
// It knows no prefixes, only ranges painted over each other; `BlockIndex` decides the order.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "dataplane/table/pages.hpp"
#include "net/prefix.hpp"

namespace fourmap::dataplane {

using Leaf = std::uint16_t;

class Lpm {
 public:
  /// The largest leaf that can be painted.
  static constexpr Leaf max_leaf = 0xfffe;

  /// The slot of a /24 whose addresses have leaves of their own.
  static constexpr Leaf split = 0xffff;

  Lpm();

  // For lookups in bulk, which take each step for all addresses before the next.
  [[nodiscard]] const std::uint32_t* top() const { return top_; }
  [[nodiscard]] const Leaf* slots() const { return slots_; }

  /// The index in `slots` of the address's /24, from the entry of its /16.
  template <class Word>
  static Word slot(const Word& top, const Word& address) {
    // Below `identities` a slot holds its own index, so a uniform /16 needs no branch.
    return top + (top < identities ? Word{} : address >> 8 & 0xff);
  }

  [[nodiscard]] Leaf lookup(std::uint32_t address) const {
    const Leaf leaf = slots_[slot(top_[address >> 16], address)];
    if (leaf != split) [[likely]] {
      return leaf;
    }
    return (*(*splits_[address >> 16])[(address >> 8) & 0xff])[address & 0xff];
  }

  /// Gives every address of `range` this leaf, and frees what lay beneath.
  void paint(const net::Ipv4Prefix& range, Leaf leaf);

 private:
  static constexpr std::uint32_t identities = 1 << 16;
  static constexpr std::uint32_t fan = 256;

  using Hosts = std::array<Leaf, fan>;
  using Splits = std::array<std::unique_ptr<Hosts>, fan>;

  Leaf* expand(std::uint32_t slash16);
  void paint_hosts(const net::Ipv4Prefix& range, Leaf* slot, Leaf leaf);

  Pages pages_;
  std::uint32_t* top_;  ///< By /16: an index into `slots_`.
  Leaf* slots_;         ///< The identities, then a chunk of `fan` for each /16 that is not uniform.
  std::uint32_t slots_used_ = identities;
  std::vector<std::uint32_t> free_chunks_;
  std::vector<std::unique_ptr<Splits>> splits_;  ///< By /16.
};

}  // namespace fourmap::dataplane
