// Judges the frames that come back (RFC 2544 section 10).
#pragma once

#include "load/mixed_frames.hpp"
#include "load/resolver.hpp"
#include "load/statistics.hpp"
#include "load/trial.hpp"

namespace fourmap::load {

/// Remembers which of one sender's latest sequence numbers have come.
class SeenNumbers {
 public:
  /// A frame that this many have overtaken is as good as lost.
  static constexpr std::uint64_t memory = 1 << 23;

  enum class Verdict : std::uint8_t { in_order, reordered, duplicate, too_late };

  Verdict add(std::uint64_t number) {
    Word& word = words_[number / 64 % words_.size()];
    if (word.index > number / 64) return Verdict::too_late;
    if (word.index < number / 64) word = {number / 64};
    const std::uint64_t bit = std::uint64_t{1} << number % 64;
    if ((word.bits & bit) != 0) return Verdict::duplicate;
    word.bits |= bit;
    if (number < highest_) return Verdict::reordered;
    highest_ = number;
    return Verdict::in_order;
  }

 private:
  struct Word {
    std::uint64_t index = 0;
    std::uint64_t bits = 0;
  };
  std::array<Word, memory / 64> words_{};
  std::uint64_t highest_ = 0;
};

/// One for each receiving thread.
class Checker {
 public:
  /// `resolver` gets the frames that are no test frames, and `arrived` the numbers of those that
  /// are right.
  Checker(std::uint16_t trial, unsigned senders, Resolver* resolver = nullptr,
          ArrivalMap* arrived = nullptr)
      : trial_(trial), resolver_(resolver), arrived_(arrived), seen_(senders) {}

  /// Takes the delays of the frames that are sent from this tick on.
  void time_from(std::uint64_t tick) { timed_from_ = tick; }

  /// `expected` is `Frames` or `MixedFrames`.
  void take(const auto& expected, net::ByteView frame, std::uint64_t now) {
    const auto mark = expected.verify(frame, now);
    if (!mark || !ours(*mark)) [[unlikely]] {
      return reject(expected, frame);
    }
    const auto verdict = seen_[mark->sender()].add(mark->sequence());
    if (verdict != SeenNumbers::Verdict::in_order) [[unlikely]] {
      if (verdict == SeenNumbers::Verdict::duplicate) return void(++arrivals_.duplicated);
      if (verdict == SeenNumbers::Verdict::too_late) return void(++arrivals_.other);
      ++arrivals_.reordered;
    }
    ++arrivals_.received;
    count_choices(expected, *mark);
    if (arrived_ != nullptr) arrived_->add(mark->sequence());
    if (mark->sent_at >= timed_from_) delays_.add(now - std::min(now, mark->sent_at));
  }

  [[nodiscard]] const Arrivals& arrivals() const { return arrivals_; }
  /// In ticks.
  [[nodiscard]] const Histogram& delays() const { return delays_; }

 private:
  [[nodiscard]] bool ours(const Mark& mark) const {
    return mark.trial() == trial_ && mark.sender() < seen_.size();
  }

  void count_choices(const Frames& /*expected*/, const Mark& /*mark*/) {}
  void count_choices(const MixedFrames& expected, const MixedFrames::Verified& frame) {
    arrivals_.clamped += frame.clamped;
    if (expected.next_hops() == 0) return;
    arrivals_.encapsulated += frame.tunnel;
    if (arrivals_.by_next_hop.empty()) arrivals_.by_next_hop.resize(expected.next_hops());
    ++arrivals_.by_next_hop[frame.neighbour];
  }

  [[gnu::cold]] void reject(const auto& expected, net::ByteView frame) {
    if (resolver_ != nullptr && resolver_->take(frame)) return;
    const std::optional<Mark> mark = expected.find_mark(frame);
    if (!mark || !ours(*mark)) return void(++arrivals_.other);
    if (arrivals_.wrong++ == 0) arrivals_.first_fault = expected.fault_of(frame, *mark);
  }

  std::uint16_t trial_;
  Resolver* resolver_;
  ArrivalMap* arrived_;
  std::uint64_t timed_from_ = UINT64_MAX;
  std::vector<SeenNumbers> seen_;  ///< By sender.
  Arrivals arrivals_;
  Histogram delays_;
};

}  // namespace fourmap::load
