// The records behind one kind of leaf: groups of mapping prefixes, or IPv4 next hops.
#pragma once

#include <vector>

#include "dataplane/table/lpm.hpp"
#include "dataplane/table/meters.hpp"
#include "dataplane/table/record.hpp"

namespace fourmap::dataplane {

/// A record, and for the slow path what it was made from.
struct Choice {
  Record record;
  LinkHeader link;
  std::uint32_t member = 0;  ///< Its index in the group.
  NextHopId next_hop = 0;
  std::uint16_t path = 0;
  MeterId meter = 0;
};

class Records {
 public:
  Records() { first_.at<Record>(Lpm::split * sizeof(Record))->flags = Record::split; }
  Records(const Records& other) : Records() {
    for (std::uint32_t id = 0; id < other.choices_.size(); ++id) set(id, other.choices_[id]);
  }
  Records& operator=(const Records&) = delete;

  /// The first record of `leaf`. All zero for a leaf that has none.
  const Record& operator[](Leaf leaf) const { return *first_.at<Record>(leaf * sizeof(Record)); }

  [[nodiscard]] Leaf leaf_of(const Record* first) const {
    return static_cast<Leaf>(first - &(*this)[0]);
  }

  /// For a first record, or that of a choice.
  [[nodiscard]] const Choice& choice_of(const Record* record) const {
    static_assert(offsetof(Choice, record) == 0);
    const bool is_first =
        std::less_equal{}(&(*this)[0], record) && std::less{}(record, &(*this)[Lpm::split]);
    return is_first ? choices_[leaf_of(record)].front() : *reinterpret_cast<const Choice*>(record);
  }

  [[nodiscard]] std::span<const Choice> choices(std::uint32_t id) const {
    return id < choices_.size() ? choices_[id] : std::span<const Choice>();
  }

  /// The one that a flow takes, or null.
  [[nodiscard]] const Choice* pick(std::uint32_t id, std::uint32_t flow_hash) const {
    const auto all = choices(id);
    return all.empty() ? nullptr : &all[std::uint64_t{flow_hash} * all.size() >> 32];
  }

  [[nodiscard]] std::size_t memory_bytes() const {
    return first_.resident_bytes() + choices_.size() * sizeof(std::vector<Choice>) +
           count_ * sizeof(Choice);
  }

  void set(std::uint32_t id, std::vector<Choice> choices) {
    if (id < Lpm::max_leaf - 1) {  // The last two are `BlockIndex`'s own.
      Record& first = *first_.at<Record>(id * sizeof(Record));
      first = choices.empty() ? Record{} : choices.front().record;
      if (choices.size() > 1) first.flags |= Record::shared;
    }
    if (id >= choices_.size()) choices_.resize(id + 1);
    count_ += choices.size() - choices_[id].size();
    choices_[id] = std::move(choices);
  }

 private:
  Pages first_{(std::size_t{Lpm::split} + 1) * sizeof(Record)};
  std::vector<std::vector<Choice>> choices_;
  std::size_t count_ = 0;  ///< Of all choices.
};

}  // namespace fourmap::dataplane
