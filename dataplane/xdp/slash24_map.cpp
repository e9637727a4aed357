#include "dataplane/xdp/slash24_map.hpp"

#include <atomic>

namespace fourmap::dataplane {
namespace {

std::uint32_t first_of(const net::Ipv4Prefix& block) { return block.address().value >> 8; }
std::uint32_t end_of(const net::Ipv4Prefix& block) {
  return first_of(block) + (1U << (24 - block.length()));
}

}  // namespace

void Slash24Map::set(const net::Ipv4Prefix& block, steer_block_kind kind) {
  Blocks& blocks = block.length() > 24 ? long_blocks_ : short_blocks_;
  if (kind == STEER_NONE) {
    if (blocks.erase(block) == 0) return;
  } else if (std::exchange(blocks[block], kind) == kind) {
    return;
  }
  if (block.length() <= 24) return rebuild(block);

  const auto whole = net::Ipv4Prefix::containing(block.address(), 24);
  const auto next = long_blocks_.lower_bound(whole);
  const bool any = next != long_blocks_.end() && whole.covers(next->first);
  fill(first_of(whole), end_of(whole), STEER_HAS_LONGER, any ? STEER_HAS_LONGER : 0);
}

steer_block_kind Slash24Map::kind_around(const net::Ipv4Prefix& block) const {
  for (unsigned length = block.length() + 1; length-- > 0;) {
    const auto found = short_blocks_.find(net::Ipv4Prefix::containing(block.address(), length));
    if (found != short_blocks_.end()) return static_cast<steer_block_kind>(found->second);
  }
  return STEER_NONE;
}

void Slash24Map::rebuild(const net::Ipv4Prefix& block) {
  // What lies inside longer blocks keeps their answer.
  const steer_block_kind kind = kind_around(block);
  std::uint32_t next = first_of(block);
  for (auto inner = short_blocks_.upper_bound(block);
       inner != short_blocks_.end() && block.covers(inner->first); ++inner) {
    fill(next, first_of(inner->first), STEER_KIND_MASK, kind);
    next = std::max(next, end_of(inner->first));
  }
  fill(next, end_of(block), STEER_KIND_MASK, kind);
}

void Slash24Map::fill(std::uint32_t first, std::uint32_t end, std::uint64_t mask,
                      std::uint64_t bits) {
  for (std::uint32_t at = first; at < end; ++at) {
    const std::atomic_ref word(words_[at / STEER_ANSWERS_PER_WORD]);
    const unsigned shift = at % STEER_ANSWERS_PER_WORD * STEER_ANSWER_BITS;
    word.store((word.load(std::memory_order_relaxed) & ~(mask << shift)) | bits << shift,
               std::memory_order_release);
  }
}

}  // namespace fourmap::dataplane
