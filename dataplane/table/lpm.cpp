#include "dataplane/table/lpm.hpp"

#include <algorithm>

namespace fourmap::dataplane {

/// So many split /16s may fill half of the slots' small pages, so that hugepages cost little more.
constexpr std::uint32_t worth_hugepages = 4096;

// One more slot, since a vector reads them in pairs.
Lpm::Lpm() : pages_((slash16s + slash16s * fan + 1) * sizeof(Leaf)), slots_(pages_.at<Leaf>(0)) {}

Leaf Lpm::host_leaf(std::uint32_t address) const {
  return (*hosts_.find(address >> 8)->second)[address & 0xff];
}

void Lpm::fill(const net::Ipv4Prefix& range, Leaf leaf) {
  const std::uint32_t address = range.address().value;
  const std::uint32_t slash16 = address >> 16;
  if (range.length() <= 16) {
    for (std::uint32_t i = 0; i < 1U << (16 - range.length()); ++i) fill_16(slash16 + i, leaf);
    return;
  }
  if (slots_[slash16] == leaf) return;
  if (slots_[slash16] != split) divide(slash16);
  if (range.length() > 24) return fill_hosts(range, leaf);
  fill_24s(address >> 8, 1U << (24 - range.length()), leaf);
}

void Lpm::fill_16(std::uint32_t slash16, Leaf leaf) {
  if (slots_[slash16] == leaf) return;  // An untouched page costs nothing.
  if (slots_[slash16] == split) {
    fill_24s(slash16 * fan, fan, 0);
    split_bits_[slash16 / 32] &= ~(1U << slash16 % 32);
    --divided_;
  }
  slots_[slash16] = leaf;
}

void Lpm::fill_24s(std::uint32_t first, std::uint32_t count, Leaf leaf) {
  for (std::uint32_t slash24 = first; slash24 < first + count; ++slash24) {
    if (std::exchange(slots_[slash16s + slash24], leaf) == split) hosts_.erase(slash24);
  }
}

void Lpm::divide(std::uint32_t slash16) {
  if (++divided_ == worth_hugepages) pages_.make_huge();
  std::fill_n(&slots_[slash16s + slash16 * fan], fan, std::exchange(slots_[slash16], split));
  split_bits_[slash16 / 32] |= 1U << slash16 % 32;
}

void Lpm::fill_hosts(const net::Ipv4Prefix& range, Leaf leaf) {
  const std::uint32_t address = range.address().value;
  Leaf& slot = slots_[slot_of_24(address)];
  if (slot == leaf) return;
  auto& hosts = hosts_[address >> 8];
  if (slot != split) {
    hosts = std::make_unique<Hosts>();
    hosts->fill(std::exchange(slot, split));
  }
  std::fill_n(hosts->begin() + (address & 0xff), 1U << (32 - range.length()), leaf);
}

}  // namespace fourmap::dataplane
