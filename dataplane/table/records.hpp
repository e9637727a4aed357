// What lies behind the leaves: for groups of mapping prefixes their records, and for IPv4 next hops
// their adjacencies. The slow path reads a list of choices. The fast path reads flat arrays, which
// are derived from those lists.
#pragma once

#include <vector>

#include "dataplane/table/lpm.hpp"
#include "dataplane/table/meters.hpp"
#include "dataplane/table/record.hpp"

namespace fourmap::dataplane {

/// One mapping prefix by one path, and for the slow path what that was made from.
struct Choice {
  Record record;
  Adjacency adjacency;
  LinkHeader link;
  std::uint32_t member = 0;  ///< Its index in the group.
  NextHopId next_hop = 0;
  std::uint16_t path = 0;
  MeterId meter = 0;
};

/// The index, among so many equal choices, of the one that a flow takes.
template <class Word>
[[nodiscard]] constexpr Word choice_for(const Word& flow_hash, const Word& count) {
  return (flow_hash >> 16) * count >> 16;
}

class Choices {
 public:
  [[nodiscard]] std::span<const Choice> choices(std::uint32_t id) const {
    return id < choices_.size() ? choices_[id] : std::span<const Choice>();
  }

  /// The one that a flow takes, or null.
  [[nodiscard]] const Choice* pick(std::uint32_t id, std::uint32_t flow_hash) const {
    const auto all = choices(id);
    return all.empty() ? nullptr : &all[choice_for<std::size_t>(flow_hash, all.size())];
  }

 protected:
  /// The last two leaves are `BlockIndex`'s own.
  static bool has_leaf(std::uint32_t id) { return id < Lpm::max_leaf - 1; }

  [[nodiscard]] std::size_t ids() const { return choices_.size(); }
  [[nodiscard]] std::size_t list_bytes() const {
    return choices_.size() * sizeof(std::vector<Choice>) + count_ * sizeof(Choice);
  }
  void keep(std::uint32_t id, std::vector<Choice> choices);

 private:
  std::vector<std::vector<Choice>> choices_;
  std::size_t count_ = 0;  ///< Of all choices.
};

/// By `GroupId`.
class Records : public Choices {
 public:
  /// A next hop with more paths makes its records `shared`, which is slower.
  static constexpr std::uint32_t most_paths = 16;

  Records();
  Records(const Records& other);
  Records& operator=(const Records&) = delete;

  /// The first record of `leaf`. All zero for a leaf that has none.
  const Record& operator[](Leaf leaf) const { return first_.at<Record>(0)[leaf]; }
  /// Those of the next hops that records name: `most_paths` places for each.
  [[nodiscard]] const Adjacency* adjacencies() const { return adjacencies_.at<Adjacency>(0); }

  [[nodiscard]] Leaf leaf_of(const Record* first) const {
    return static_cast<Leaf>(first - &(*this)[0]);
  }

  /// For a first record, or that of a choice.
  [[nodiscard]] const Choice& choice_of(const Record* record) const {
    static_assert(offsetof(Choice, record) == 0);
    const bool is_first =
        std::less_equal{}(&(*this)[0], record) && std::less{}(record, &(*this)[Lpm::split]);
    return is_first ? choices(leaf_of(record)).front() : *reinterpret_cast<const Choice*>(record);
  }

  [[nodiscard]] std::size_t memory_bytes() const {
    return first_.resident_bytes() + adjacencies_.resident_bytes() + list_bytes();
  }

  /// The choices of one member follow one another.
  void set(std::uint32_t id, std::vector<Choice> choices);

 private:
  Pages first_, adjacencies_;
};

/// By `NextHopId`.
class Adjacencies : public Choices {
 public:
  Adjacencies();
  Adjacencies(const Adjacencies& other);
  Adjacencies& operator=(const Adjacencies&) = delete;

  /// The first of `leaf`. All zero for a leaf that has none.
  const Adjacency& operator[](Leaf leaf) const { return first_.at<Adjacency>(0)[leaf]; }

  [[nodiscard]] std::size_t memory_bytes() const { return first_.resident_bytes() + list_bytes(); }

  void set(std::uint32_t id, std::vector<Choice> choices);

 private:
  Pages first_;
};

}  // namespace fourmap::dataplane
