// The XDP program's answer for each /24, which it finds in one read. The kernel's longest-prefix
// trie takes some twenty cache misses at a full table, and a system call for each change.
#pragma once

#include <absl/container/btree_map.h>

#include <span>

#include "dataplane/xdp/maps.h"
#include "net/prefix.hpp"

namespace fourmap::dataplane {

class Slash24Map {
 public:
  /// `words` is the memory of the BPF map, all zero. The program may read it at any time: each
  /// /24 goes from its old answer straight to its new one.
  explicit Slash24Map(std::span<std::uint64_t> words) : words_(words) {}

  /// STEER_NONE removes the block. For one longer than /24, this only marks its /24.
  void set(const net::Ipv4Prefix& block, steer_block_kind kind);

  [[nodiscard]] std::size_t memory_bytes() const {
    return words_.size_bytes() +
           (short_blocks_.size() + long_blocks_.size()) * sizeof(Blocks::value_type);
  }

 private:
  [[nodiscard]] steer_block_kind kind_around(const net::Ipv4Prefix& block) const;
  void rebuild(const net::Ipv4Prefix& block);
  /// Sets the `mask` bits of the /24s from `first` up to `end`.
  void fill(std::uint32_t first, std::uint32_t end, std::uint64_t mask, std::uint64_t bits);

  std::span<std::uint64_t> words_;
  using Blocks = absl::btree_map<net::Ipv4Prefix, std::uint8_t>;
  Blocks short_blocks_;  ///< Up to /24.
  Blocks long_blocks_;
};

}  // namespace fourmap::dataplane
