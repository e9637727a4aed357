#include "dataplane/table/lpm.hpp"

#include <algorithm>
#include <numeric>

namespace fourmap::dataplane {

namespace {
constexpr std::size_t slash16s = 1 << 16;
}

Lpm::Lpm()
    : pages_(slash16s * sizeof(*top_) + (identities + slash16s * fan) * sizeof(Leaf)),
      top_(pages_.at<std::uint32_t>(0)),
      slots_(pages_.at<Leaf>(slash16s * sizeof(*top_))),
      splits_(slash16s) {
  std::iota(slots_, slots_ + identities, Leaf{0});
}

void Lpm::paint(const net::Ipv4Prefix& range, Leaf leaf) {
  const std::uint32_t address = range.address().value;
  const std::uint32_t slash16 = address >> 16;
  if (range.length() <= 16) {
    for (std::uint32_t i = slash16; i < slash16 + (1U << (16 - range.length())); ++i) {
      if (top_[i] >= identities) {
        free_chunks_.push_back(top_[i]);
        splits_[i].reset();
      }
      top_[i] = leaf;
    }
    return;
  }
  if (top_[slash16] == leaf) return;

  const std::uint32_t third_octet = (address >> 8) & 0xff;
  Leaf* const first = expand(slash16) + third_octet;
  if (range.length() > 24) return paint_hosts(range, first, leaf);
  for (std::uint32_t i = 0; i < 1U << (24 - range.length()); ++i) {
    if (first[i] == split) (*splits_[slash16])[third_octet + i].reset();
    first[i] = leaf;
  }
}

Leaf* Lpm::expand(std::uint32_t slash16) {
  std::uint32_t& top = top_[slash16];
  if (top < identities) {
    if (free_chunks_.empty()) {
      free_chunks_.push_back(slots_used_);
      slots_used_ += fan;
    }
    std::fill_n(slots_ + free_chunks_.back(), fan, static_cast<Leaf>(top));
    top = free_chunks_.back();
    free_chunks_.pop_back();
  }
  return slots_ + top;
}

void Lpm::paint_hosts(const net::Ipv4Prefix& range, Leaf* slot, Leaf leaf) {
  if (*slot == leaf) return;
  const std::uint32_t address = range.address().value;
  auto& splits = splits_[address >> 16];
  if (!splits) splits = std::make_unique<Splits>();
  auto& hosts = (*splits)[(address >> 8) & 0xff];
  if (*slot != split) {
    hosts = std::make_unique<Hosts>();
    hosts->fill(*slot);
    *slot = split;
  }
  std::fill_n(hosts->begin() + (address & 0xff), 1U << (32 - range.length()), leaf);
}

}  // namespace fourmap::dataplane
