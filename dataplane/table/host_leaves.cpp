#include "dataplane/table/host_leaves.hpp"

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

namespace fourmap::dataplane {

// One more leaf, since a vector reads them in pairs.
HostLeaves::HostLeaves() : runs_((std::size_t{1} << 24) * sizeof(std::uint32_t)), leaves_(1) {}

std::uint32_t HostLeaves::take_run(std::uint32_t size) {
  std::vector<std::uint32_t>& spare = free_[std::countr_zero(size / 2)];
  if (spare.empty()) {
    const std::size_t first = leaves_.size() - 1;
    if (first + longest_run > INT32_MAX) throw std::bad_alloc();  // A vector's indices are signed.
    leaves_.resize(leaves_.size() + longest_run);
    for (std::uint32_t end = longest_run; end > 0; end -= size)
      spare.push_back(first + end - size / 2);
  }
  const std::uint32_t run = spare.back();
  spare.pop_back();
  return run;
}

void HostLeaves::free_run(std::uint32_t run) { free_[std::countr_zero(run)].push_back(run); }

void HostLeaves::add(std::uint32_t slash24, Leaf leaf) {
  const std::uint32_t run = run_of(slash24) = take_run(2);
  leaves_[run - 1] = leaves_[run] = leaf;
}

void HostLeaves::remove(std::uint32_t slash24) { free_run(std::exchange(run_of(slash24), 0)); }

void HostLeaves::fill(std::uint32_t first, std::uint32_t count, Leaf leaf) {
  std::uint32_t& run = run_of(first >> 8);
  const std::uint32_t parts = longest_run >> std::countr_zero(first | count | longest_run / 2);
  if (parts / 2 > (run & -run)) {
    const std::uint32_t coarse = std::exchange(run, take_run(parts));
    for (std::uint32_t address = 0; address < longest_run; address += longest_run / parts) {
      leaves_[index_in(run, address)] = leaves_[index_in(coarse, address)];
    }
    free_run(coarse);
  }
  std::fill(&leaves_[index_in(run, first)], &leaves_[index_in(run, first + count - 1) + 1], leaf);
}

}  // namespace fourmap::dataplane
