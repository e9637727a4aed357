// Judges the frames that come back (RFC 2544 section 10).
#pragma once

#include "load/frames.hpp"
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
  /// `expected` must outlive this.
  Checker(const Frames& expected, std::uint16_t trial, unsigned senders)
      : expected_(expected), trial_(trial), seen_(senders) {}

  /// Takes the delays of the frames that are sent from this tick on.
  void time_from(std::uint64_t tick) { timed_from_ = tick; }

  void take(net::ByteView frame, std::uint64_t now) {
    const std::optional<Mark> mark = expected_.verify(frame);
    if (!mark || !ours(*mark)) [[unlikely]] {
      return reject(frame);
    }
    const auto verdict = seen_[mark->sender()].add(mark->sequence());
    if (verdict != SeenNumbers::Verdict::in_order) [[unlikely]] {
      if (verdict == SeenNumbers::Verdict::duplicate) return void(++arrivals_.duplicated);
      if (verdict == SeenNumbers::Verdict::too_late) return void(++arrivals_.other);
      ++arrivals_.reordered;
    }
    ++arrivals_.received;
    if (mark->sent_at >= timed_from_) delays_.add(now - std::min(now, mark->sent_at));
  }

  [[nodiscard]] const Arrivals& arrivals() const { return arrivals_; }
  /// In ticks.
  [[nodiscard]] const Histogram& delays() const { return delays_; }

 private:
  [[nodiscard]] bool ours(const Mark& mark) const {
    return mark.trial() == trial_ && mark.sender() < seen_.size();
  }

  [[gnu::cold]] void reject(net::ByteView frame) {
    const std::optional<Mark> mark = Frames::find_mark(frame);
    if (!mark || !ours(*mark)) return void(++arrivals_.other);
    if (arrivals_.wrong++ == 0) arrivals_.first_fault = expected_.fault_of(frame, *mark);
  }

  const Frames& expected_;
  std::uint16_t trial_;
  std::uint64_t timed_from_ = UINT64_MAX;
  std::vector<SeenNumbers> seen_;  ///< By sender.
  Arrivals arrivals_;
  Histogram delays_;
};

}  // namespace fourmap::load
