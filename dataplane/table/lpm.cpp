#include "dataplane/table/lpm.hpp"

#include <algorithm>
#include <utility>

namespace fourmap::dataplane {

/// So many split /16s may fill half of the slots' small pages, so that hugepages cost little more.
constexpr std::uint32_t worth_hugepages = 4096;

// One more slot, since a vector reads them in pairs.
Lpm::Lpm() : pages_((slash16s + slash16s * fan + 1) * sizeof(Leaf)), slots_(pages_.at<Leaf>(0)) {}

void Lpm::fill(std::uint64_t first, std::uint64_t end, Leaf leaf) {
  while (first < end) {
    const std::uint64_t stop = std::min(end, (first | 0xffff) + 1);
    // This also keeps pages untouched, which cost nothing.
    if (slots_[first >> 16] != leaf) {
      stop - first > 0xffff ? fill_16(first >> 16, leaf) : fill_part_of_16(first, stop, leaf);
    }
    first = stop;
  }
}

void Lpm::fill_16(std::uint32_t slash16, Leaf leaf) {
  if (std::exchange(slots_[slash16], leaf) != split) return;
  if (has_hosts_[slash16]) fill_24s(slash16 * fan, fan, 0);
  has_hosts_[slash16] = false;
  split_bits_[slash16 / 32] &= ~(1U << slash16 % 32);
  --divided_;
}

void Lpm::fill_part_of_16(std::uint64_t first, std::uint64_t end, Leaf leaf) {
  if (slots_[first >> 16] != split) divide(first >> 16);
  const std::uint64_t whole_first = std::min(end, (first + 0xff) & ~std::uint64_t{0xff});
  const std::uint64_t whole_end = std::max(whole_first, end & ~std::uint64_t{0xff});
  if (first < whole_first) fill_hosts(first, whole_first - first, leaf);
  if (whole_first < whole_end) fill_24s(whole_first >> 8, (whole_end - whole_first) >> 8, leaf);
  if (whole_end < end) fill_hosts(whole_end, end - whole_end, leaf);
}

/// Within one /16.
void Lpm::fill_24s(std::uint32_t first, std::uint32_t count, Leaf leaf) {
  Leaf* const slots = &slots_[slash16s + first];
  for (std::uint32_t i = 0; has_hosts_[first / fan] && i < count; ++i) {
    if (slots[i] == split) hosts_.remove(first + i);
  }
  std::fill_n(slots, count, leaf);
}

void Lpm::divide(std::uint32_t slash16) {
  if (++divided_ == worth_hugepages) pages_.make_huge();
  std::fill_n(&slots_[slash16s + slash16 * fan], fan, std::exchange(slots_[slash16], split));
  split_bits_[slash16 / 32] |= 1U << slash16 % 32;
}

/// Within one /24.
void Lpm::fill_hosts(std::uint32_t first, std::uint32_t count, Leaf leaf) {
  Leaf& slot = slots_[slot_of_24(first)];
  if (slot == leaf) return;
  if (slot != split) hosts_.add(first >> 8, std::exchange(slot, split));
  has_hosts_[first >> 16] = true;
  hosts_.fill(first, count, leaf);
}

}  // namespace fourmap::dataplane
