#include "dataplane/queue/neighbour_queue.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

using namespace std::chrono_literals;

/// Questions that were not asked for this long may be asked at once.
constexpr auto question_burst = 128ms;
/// However many workers there are, each may ask this often.
constexpr auto longest_question_interval = 8ms;
/// A ranking reads the whole queue, so it serves this many questions, or this many drops.
constexpr std::size_t questions_per_ranking = 8, drops_per_ranking = 32;

}  // namespace

void NeighbourQueue::share_questions_among(unsigned workers) {
  interval_ = std::min<Clock::duration>(Clock::duration(1s) * workers / questions_per_second,
                                        longest_question_interval);
}

bool NeighbourQueue::add(Held held) {
  std::size_t& count = by_destination_[held.neighbour.destination];
  if (count == most_for_a_destination) return false;
  ++count;
  if (in_retry_ != nullptr) {
    const Unresolved& before = in_retry_->neighbour;
    held.arrival = in_retry_->arrival;
    held.asked = in_retry_->asked && before.next_hop == held.neighbour.next_hop &&
                 before.path == held.neighbour.path;
  }
  unasked_ += held.asked ? 0 : 1;
  held_.push_back(held);
  return true;
}

void NeighbourQueue::retry(Handler forward) {
  std::swap(held_, retried_);
  by_destination_.erase(by_destination_.begin(), by_destination_.end());
  unasked_ = 0;
  for (const Held& held : retried_) {
    in_retry_ = &held;
    forward(held);
  }
  in_retry_ = nullptr;
  retried_.clear();
}

void NeighbourQueue::trim(Handler drop) {
  if (held_.size() <= capacity) return;
  for (const std::uint32_t index : rank().first(held_.size() - capacity + drops_per_ranking)) {
    remove(held_[index], drop);
  }
  close_gaps();
}

void NeighbourQueue::expire(Clock::time_point now, Handler drop) {
  for (Held& held : held_) {
    if (held.arrival <= now - hold_time) remove(held, drop);
  }
  close_gaps();
}

void NeighbourQueue::ask(Clock::time_point now, std::vector<Unresolved>& questions) {
  asked_until_ = std::max(asked_until_, now - question_burst);
  auto allowed = static_cast<std::size_t>((now - asked_until_) / interval_);
  const auto ask_for = [&](Held& held) {
    if (allowed == 0 || std::exchange(held.asked, true)) return;
    questions.push_back(held.neighbour);
    asked_until_ += interval_;
    --allowed;
    --unasked_;
  };
  if (allowed >= unasked_) {
    std::ranges::for_each(held_, ask_for);
  } else if (allowed >= questions_per_ranking) {
    const auto order = rank();
    std::for_each(order.rbegin(), order.rend(),
                  [&](std::uint32_t index) { ask_for(held_[index]); });
  }
}

std::span<const std::uint32_t> NeighbourQueue::rank() {
  claims_.clear();
  for (const Held& held : held_) {
    // A subnet has one next hop for all of its unresolved hosts, which stands for their circuit.
    claims_.push_back({.holders = {held.port, std::uint64_t{held.port} << 16 | held.vlan,
                                   absl::HashOf(held.source), held.neighbour.next_hop},
                       .arrival = claims_.size()});
  }
  return shares_.rank(claims_);
}

void NeighbourQueue::remove(Held& held, Handler drop) {
  const auto count = by_destination_.find(held.neighbour.destination);
  if (--count->second == 0) by_destination_.erase(count);
  unasked_ -= held.asked ? 0 : 1;
  drop(held);
  held.packet = nullptr;
}

void NeighbourQueue::close_gaps() {
  std::erase_if(held_, [](const Held& held) { return held.packet == nullptr; });
}

}  // namespace fourmap::dataplane
