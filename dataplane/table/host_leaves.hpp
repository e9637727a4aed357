// The last level of an LPM table: the leaves of the /24s that hold longer prefixes.
//
// Each such /24 has a run of equal parts, as few as its prefixes allow: two for a pair of /25s, and
// 256 only for a host route. So the routes to a thousand customers take a few cache lines.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "dataplane/table/pages.hpp"

namespace fourmap::dataplane {

using Leaf = std::uint16_t;

class HostLeaves {
 public:
  HostLeaves();

  /// For each /24, the index of the middle of its run, or 0. A run is aligned to its size, so the
  /// lowest bit of that index is half the size.
  [[nodiscard]] const std::uint32_t* runs() const { return runs_.at<std::uint32_t>(0); }
  [[nodiscard]] const Leaf* leaves() const { return leaves_.data(); }
  template <class Word>
  static Word index_in(const Word& run, const Word& address) {
    const Word half = run & -run;
    return run - half + ((address & 0xff) * half >> 7);
  }
  [[nodiscard]] Leaf lookup(std::uint32_t address) const {
    return leaves_[index_in(runs()[address >> 8], address)];
  }

  /// Adds a /24, with one leaf for all its addresses. Throws `std::bad_alloc`, as `fill` does.
  void add(std::uint32_t slash24, Leaf leaf);
  void remove(std::uint32_t slash24);
  /// For addresses within one /24 that has been added.
  void fill(std::uint32_t first, std::uint32_t count, Leaf leaf);

  [[nodiscard]] std::size_t memory_bytes() const {
    return runs_.resident_bytes() + leaves_.capacity() * sizeof(Leaf);
  }

 private:
  static constexpr std::uint32_t longest_run = 256;

  std::uint32_t& run_of(std::uint32_t slash24) { return runs_.at<std::uint32_t>(0)[slash24]; }
  std::uint32_t take_run(std::uint32_t size);
  void free_run(std::uint32_t run);

  Pages runs_;
  std::vector<Leaf> leaves_;
  std::array<std::vector<std::uint32_t>, 8> free_;  ///< By the logarithm of half their size.
};

}  // namespace fourmap::dataplane
