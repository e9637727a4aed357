#include "control/rules/marks.hpp"

namespace fourmap::control {
namespace {

constexpr int blocks_in_a_step = 256;

}  // namespace

void Marks::add(const net::Ipv4Prefix& block, Extent extent, Urgency urgency) {
  Extent& marked = queue(urgency).marks[block];
  marked = std::max(marked, extent);
}

bool Marks::pending(Urgency urgency) const {
  const Queue& waiting = queues_[std::size_t(urgency)];
  return !waiting.marks.empty() || !waiting.walks.empty();
}

void Marks::step(Urgency urgency, const Blocks& blocks) {
  Queue& waiting = queue(urgency);
  for (budget_ = blocks_in_a_step; budget_ > 0 && !waiting.marks.empty();) {
    const Cursor block = waiting.marks.next(waiting.last_mark);
    if (block && take_overlapping(*block, urgency, blocks)) continue;
    if (block) take(*block, urgency, blocks);
    waiting.last_mark = block;
  }
  for (budget_ = blocks_in_a_step; budget_ > 0 && !waiting.walks.empty(); --budget_) {
    auto turn = waiting.walks.upper_bound(waiting.last_walk);
    if (turn == waiting.walks.end()) turn = waiting.walks.begin();
    auto& [range, walk] = *turn;
    waiting.last_walk = range;
    if (!advance(range, walk, urgency, blocks)) continue;
    walk.again ? void(walk = {range}) : void(waiting.walks.erase(turn));
  }
}

/// Make before break: a block that takes over from a lost one, inside it or around it, goes first.
/// Otherwise its addresses would be dropped for a moment, or would fall to a shorter exception.
bool Marks::take_overlapping(const net::Ipv4Prefix& block, Urgency urgency, const Blocks& blocks) {
  for (const Urgency lower : urgencies) {
    const auto& marks = queue(lower).marks;
    if (lower <= urgency || marks.empty()) continue;
    Cursor found = marks.next_inside(block, block);
    marks.any_covering(block, [&](const net::Ipv4Prefix& covering, Extent /*extent*/) {
      found = covering;
      return true;
    });
    if (!found) continue;
    take(*found, lower, blocks);
    return true;
  }
  return false;
}

void Marks::take(const net::Ipv4Prefix& block, Urgency urgency, const Blocks& blocks) {
  Queue& waiting = queue(urgency);
  const Extent extent = *waiting.marks.find(block);
  waiting.marks.erase(block);
  blocks.judge(block, urgency, true);
  --budget_;
  if (extent == Extent::block) return;
  if (const auto running = waiting.walks.find(block); running != waiting.walks.end()) {
    running->second.again = true;
  } else if (Walk walk{block}; !advance(block, walk, urgency, blocks)) {
    waiting.walks[block] = walk;
  }
}

bool Marks::advance(const net::Ipv4Prefix& range, Walk& walk, Urgency urgency,
                    const Blocks& blocks) {
  for (;; --budget_) {
    const Cursor block = blocks.next(walk.at);
    if (!block || !range.covers(*block)) return true;
    if (budget_ <= 0) return false;
    // An urgent mark stays, since what overlaps it must be looked for.
    const bool marked = urgency == Urgency::routine && queue(urgency).marks.erase(*block);
    blocks.judge(*block, urgency, marked);
    walk.at = *block;
  }
}

}  // namespace fourmap::control
