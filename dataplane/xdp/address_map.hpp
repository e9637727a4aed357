// The XDP program's entry for each IPv4 address. Those of whole /24s are in an array that is shared
// with the kernel, so a change is a store and a lookup is one read. Only a /24 whose addresses
// differ costs system calls.
//
// The program reads two entries for a packet, at any time. So a change has two steps: `stage` gives
// the workers all that either the old or the new entry gives them, and `finish` writes the new
// ones. A packet that is the workers' both before and after is theirs throughout.
#pragma once

#include <span>
#include <vector>

#include "dataplane/xdp/trie.hpp"

namespace fourmap::dataplane {

class AddressMap {
 public:
  using Entry = std::uint8_t;
  static constexpr std::size_t slash24_count = 1 << 24;

  /// `slash24s` is the memory of the one map, all zero, and `split` the descriptor of the other.
  AddressMap(std::span<Entry> slash24s, int split) : slash24s_(slash24s), split_(split) {}

  /// For the addresses from `first` to `last`. Calls come in order, and cover whole /24s together.
  void stage(std::uint32_t first, std::uint32_t last, Entry entry);
  void finish();

  /// True if an entry names this set of prefixes, which is not 0.
  [[nodiscard]] bool uses_set(unsigned number) const { return addresses_[number] != 0; }

 private:
  using Row = std::array<Entry, sizeof(steer_row)>;

  struct Run {
    std::uint32_t first;  ///< Numbers of /24s.
    std::uint32_t end;
    Entry entry;
  };

  void stage(const Run& run);
  void stage(std::uint32_t slash24, const Row& row);
  /// The /24s from `first` that have its entry, up to `end` at most.
  [[nodiscard]] Run run_at(std::uint32_t first, std::uint32_t end) const;
  void replace(const Run& old, Entry entry);
  [[nodiscard]] Row load(std::uint32_t slash24) const;
  void replace(std::uint32_t slash24, const Row& old, Row row);

  std::span<Entry> slash24s_;
  BpfTrie<net::Ipv4Prefix, Row> split_;
  Row partial_{};  ///< Of the /24 that `stage` is in the middle of.
  std::vector<Run> unfinished_runs_;
  std::vector<std::pair<std::uint32_t, Row>> unfinished_rows_;
  std::array<std::int64_t, STEER_SET_MASK + 1> addresses_{};  ///< How many name each set.
};

}  // namespace fourmap::dataplane
