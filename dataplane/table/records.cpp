#include "dataplane/table/records.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::size_t all_leaves = std::size_t{Lpm::split} + 1;

template <class Set>
void copy_choices(const Choices& from, std::size_t ids, Set& to) {
  for (std::uint32_t id = 0; id < ids; ++id) {
    to.set(id, {from.choices(id).begin(), from.choices(id).end()});
  }
}

}  // namespace

void Choices::keep(std::uint32_t id, std::vector<Choice> choices) {
  if (id >= choices_.size()) choices_.resize(id + 1);
  count_ += choices.size() - choices_[id].size();
  choices_[id] = std::move(choices);
}

Records::Records()
    : first_(all_leaves * sizeof(Record)),
      adjacencies_(all_leaves * most_paths * sizeof(Adjacency)) {
  first_.at<Record>(0)[Lpm::split].flags = Record::split;
}

Records::Records(const Records& other) : Records() { copy_choices(other, other.ids(), *this); }

void Records::set(std::uint32_t id, std::vector<Choice> choices) {
  Record first = choices.empty() ? Record{} : choices.front().record;
  if (choices.size() > most_paths ||
      (!choices.empty() && choices.front().member != choices.back().member)) {
    first.flags |= Record::shared;
  } else if (!choices.empty() && choices.front().next_hop != 0) {
    first.next_hop = choices.front().next_hop;
    first.prefix_and_paths[2] |= choices.size() << 24;
    // When a next hop changes, all groups that use it are set anew, so they never disagree.
    Adjacency* place = adjacencies_.at<Adjacency>(0) + std::size_t{first.next_hop} * most_paths;
    for (const Choice& choice : choices) *place++ = choice.adjacency;
  }
  if (has_leaf(id)) first_.at<Record>(0)[id] = first;
  keep(id, std::move(choices));
}

Adjacencies::Adjacencies() : first_(all_leaves * sizeof(Adjacency)) {}

Adjacencies::Adjacencies(const Adjacencies& other) : Adjacencies() {
  copy_choices(other, other.ids(), *this);
}

void Adjacencies::set(std::uint32_t id, std::vector<Choice> choices) {
  Adjacency first = choices.empty() ? Adjacency{} : choices.front().adjacency;
  if (choices.size() > 1) first.flags |= Adjacency::shared;
  if (has_leaf(id)) first_.at<Adjacency>(0)[id] = first;
  keep(id, std::move(choices));
}

}  // namespace fourmap::dataplane
