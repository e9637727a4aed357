#include "dataplane/edge/classifier.hpp"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <bit>
#include <cassert>

namespace fourmap::dataplane {
namespace {

constexpr std::size_t word_bits = 64;

std::uint64_t values_of(std::size_t field) {
  return std::uint64_t{1} << 8 * Classifier::places[field].size;
}

double share_matched(const Classifier::Rule& rule, std::size_t field) {
  const auto [first, last] = rule.ranges[field];
  return (1.0 + (last - first)) / double(values_of(field));
}

/// The field that fewest packets are likely to match. Most have one of two protocols.
std::size_t narrowest_field(const Classifier::Rule& rule) {
  std::size_t best = 0;
  double least = 1;
  for (std::size_t field = 1; field < Classifier::places.size(); ++field) {
    if (share_matched(rule, field) < least) least = share_matched(rule, best = field);
  }
  return best;
}

/// The rule of each bit, or null. A word holds neighbours in the same narrow field, so that most
/// words are absent from that field's summaries.
std::vector<const Classifier::Rule*> lay_out(std::span<const Classifier::Rule> rules) {
  std::array<std::vector<const Classifier::Rule*>, Classifier::places.size()> groups;
  for (const auto& rule : rules) groups[narrowest_field(rule)].push_back(&rule);
  std::vector<const Classifier::Rule*> layout;
  for (std::size_t field = 0; field < groups.size(); ++field) {
    auto& group = groups[field];
    std::ranges::sort(group, {}, [=](const auto* rule) { return rule->ranges[field].first; });
    for (std::size_t at = 0; at < group.size(); at += word_bits) {
      const auto word = std::span(group).subspan(at, std::min(word_bits, group.size() - at));
      std::ranges::sort(word);
      layout.insert(layout.end(), word.begin(), word.end());
      layout.insert(layout.end(), word_bits - word.size(), nullptr);
    }
  }
  return layout;
}

}  // namespace

Classifier::Classifier(std::span<const Rule> rules) {
  assert(rules.size() <= max_rules);
  if (rules.empty()) return;
  const auto layout = lay_out(rules);
  words_per_row_ = layout.size() / word_bits;
  words_per_summary_ = (words_per_row_ + word_bits - 1) / word_bits;
  for (const Rule* rule : layout) ranks_.push_back(rule != nullptr ? rule - rules.data() : 0);
  for (const Rule& rule : rules) results_.push_back(rule.result);
  results_.push_back(0);
  for (std::size_t field = 0; field < places.size(); ++field) {
    const auto names_it = [=](const Rule& rule) { return share_matched(rule, field) < 1; };
    if (field == 0 || std::ranges::any_of(rules, names_it)) {
      fields_.emplace_back(field, layout, words_per_summary_);
    }
  }
}

Classifier::Field::Field(std::size_t field, std::span<const Rule* const> layout,
                         std::size_t words_per_summary)
    : place(places[field]) {
  // A value, and the bit that flips there.
  std::vector<std::pair<std::uint64_t, std::size_t>> flips;
  for (std::size_t bit = 0; bit < layout.size(); ++bit) {
    if (layout[bit] == nullptr) continue;
    const auto [first, last] = layout[bit]->ranges[field];
    flips.emplace_back(first, bit);
    flips.emplace_back(std::uint64_t{last} + 1, bit);
  }
  std::ranges::sort(flips);

  std::vector<std::uint64_t> starts, row(layout.size() / word_bits);
  std::vector<std::uint16_t> row_of_start;
  absl::flat_hash_map<std::vector<std::uint64_t>, std::uint16_t> known;
  auto flip = flips.begin();
  for (std::uint64_t start = 0; start < values_of(field);
       start = flip == flips.end() ? values_of(field) : flip->first) {
    for (; flip != flips.end() && flip->first == start; ++flip) {
      row[flip->second / word_bits] ^= std::uint64_t{1} << flip->second % word_bits;
    }
    starts.push_back(start);
    row_of_start.push_back(known.try_emplace(row, known.size()).first->second);
  }
  starts.push_back(values_of(field));

  summaries.resize(known.size());
  words.resize(known.size() * row.size());
  for (const auto& [bits, number] : known) {
    std::ranges::copy(bits, &words[number * row.size()]);
    for (std::size_t word = 0; word < bits.size(); ++word) {
      if (bits[word] != 0) summaries[number] |= std::uint64_t{1} << word / words_per_summary;
    }
  }
  add_node(0, 1, starts, row_of_start);
  nodes.emplace_back();
  nodes.shrink_to_fit();
}

std::uint16_t Classifier::Field::add_node(std::uint64_t first, unsigned level,
                                          std::span<const std::uint64_t> starts,
                                          std::span<const std::uint16_t> row_of_start) {
  static_assert(3 * max_rules + 2 < first_row, "a prefix adds three nodes, and a range two rows");
  const std::size_t node = nodes.size();
  nodes.emplace_back();
  const std::uint64_t step = std::uint64_t{1} << 8 * (place.size - level);
  std::size_t next = std::ranges::upper_bound(starts, first) - starts.begin();
  for (std::size_t octet = 0; octet < 256; ++octet, first += step) {
    while (starts[next] <= first) ++next;
    const std::uint16_t slot = starts[next] >= first + step
                                   ? first_row + row_of_start[next - 1]
                                   : add_node(first, level + 1, starts, row_of_start);
    nodes[node][octet] = slot;
  }
  return node;
}

// All keys go down a level together, so that their loads overlap. One that has its row reads the
// last node, and outranks its zeros: so nothing branches on a single packet.
inline void Classifier::Field::descend(std::span<const std::uint8_t*> keys, Slots& slots) const {
  const auto* const all = nodes.data();
  const std::uint32_t last = nodes.size() - 1;
  std::size_t at = place.offset;
  std::uint32_t arrived = first_row;
#pragma GCC unroll 4
  for (std::size_t i = 0; i < keys.size(); ++i) arrived &= slots[i] = all[0][keys[i][at]];
  while (arrived == 0) {
    ++at;
    arrived = first_row;
#pragma GCC unroll 4
    for (std::size_t i = 0; i < keys.size(); ++i) {
      const std::uint32_t slot = slots[i], next = all[std::min(slot, last)][keys[i][at]];
      arrived &= slots[i] = std::max(slot, next);
    }
  }
}

std::uint32_t Classifier::first_match(std::span<const Slots> slots, std::size_t key,
                                      std::uint64_t summary) const {
  std::size_t rank = results_.size() - 1;
  for (; summary != 0; summary &= summary - 1) {
    const std::size_t from = std::countr_zero(summary) * words_per_summary_;
    for (auto word = from; word < std::min(from + words_per_summary_, words_per_row_); ++word) {
      std::uint64_t bits = ~std::uint64_t{0};
      for (std::size_t field = 0; field < fields_.size(); ++field) {
        const std::size_t row = slots[field][key] - Field::first_row;
        bits &= fields_[field].words[row * words_per_row_ + word];
      }
      if (bits == 0) continue;
      rank = std::min<std::size_t>(rank, ranks_[word * word_bits + std::countr_zero(bits)]);
    }
  }
  return results_[rank];
}

void Classifier::search(std::span<const std::uint8_t*> keys, std::uint32_t* results) const {
  std::array<Slots, places.size()> slots;
  std::array<std::uint64_t, max_keys> summaries;
  summaries.fill(empty() ? 0 : ~std::uint64_t{0});
  for (Slots* found = slots.data(); const Field& field : fields_) {
    field.descend(keys, *found);
    const std::uint64_t* const by_row = field.summaries.data();
#pragma GCC unroll 4
    for (std::size_t i = 0; i < keys.size(); ++i) {
      summaries[i] &= by_row[(*found)[i] - std::size_t{Field::first_row}];
    }
    ++found;
  }
  for (std::size_t i = 0; i < keys.size(); ++i) {
    results[i] = summaries[i] == 0 ? 0 : first_match(slots, i, summaries[i]);
  }
}

}  // namespace fourmap::dataplane
