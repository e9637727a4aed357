#include "dataplane/table/lpm.hpp"

#include <algorithm>
#include <utility>

namespace fourmap::dataplane {

/// So many split /16s may fill half of the slots' small pages, so that hugepages cost little more.
constexpr std::uint32_t worth_hugepages = 4096;

// One more slot, since a vector reads them in pairs.
Lpm::Lpm() : pages_((slash16s + slash16s * fan + 1) * sizeof(Leaf)), slots_(pages_.at<Leaf>(0)) {}

Lpm::Level<Lpm::Hosts>* Lpm::hosts_of_16(std::uint32_t slash16) const {
  const auto& slash8 = hosts_[slash16 / fan];
  return slash8 ? (*slash8)[slash16 % fan].get() : nullptr;
}

template <class Node>
Node& Lpm::make(std::unique_ptr<Node>& node) {
  if (!node) {
    node = std::make_unique<Node>();
    host_bytes_ += sizeof(Node);
  }
  return *node;
}

template <class Node>
void Lpm::release(std::unique_ptr<Node>& node) {
  if (std::exchange(node, nullptr)) host_bytes_ -= sizeof(Node);
}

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
  if (hosts_of_16(slash16) != nullptr) {
    fill_24s(slash16 * fan, fan, 0);
    release((*hosts_[slash16 / fan])[slash16 % fan]);
  }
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
  Level<Hosts>* const hosts = hosts_of_16(first / fan);
  for (std::uint32_t i = 0; hosts != nullptr && i < count; ++i)
    release((*hosts)[(first + i) % fan]);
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
  Hosts& hosts = make(make(make(hosts_[first >> 24])[first >> 16 & 0xff])[first >> 8 & 0xff]);
  if (slot != split) hosts.fill(std::exchange(slot, split));
  std::fill_n(hosts.begin() + (first & 0xff), count, leaf);
}

}  // namespace fourmap::dataplane
