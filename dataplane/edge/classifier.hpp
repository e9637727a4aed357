// Finds the first of many rules that a key matches, by bit vectors with summaries (Baboescu and
// Varghese, "Scalable Packet Classification").
//
// The rules cut each field into intervals. An interval has a bit for each rule that it matches, and
// a summary of which words hold any. A key's rules are those that all its intervals have.
//
// Memory and time to build follow from the number of rules alone. Those of `rte_acl` do not: 9,000
// entries with overlapping port ranges take it more than 20 GB, and it has no limit for that.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace fourmap::dataplane {

class Classifier {
 public:
  static constexpr std::size_t max_rules = 10'000;
  static constexpr std::size_t max_keys = 16;  ///< In one call of `search`.

  /// Where a field lies in a key, in network order.
  struct Place {
    std::uint8_t offset, size;
  };
  /// The protocol, the source and destination addresses, and their ports.
  static constexpr std::array<Place, 5> places{{{0, 1}, {4, 4}, {8, 4}, {12, 2}, {14, 2}}};

  struct Range {
    std::uint32_t first, last;
  };
  struct Rule {
    std::array<Range, places.size()> ranges;  ///< Those of addresses are prefixes.
    std::uint32_t result;
  };

  Classifier() = default;
  explicit Classifier(std::span<const Rule> rules);

  [[nodiscard]] bool empty() const { return fields_.empty(); }
  /// Gives each key the result of its first rule, or 0.
  void search(std::span<const std::uint8_t*> keys, std::uint32_t* results) const;

 private:
  using Slots = std::array<std::uint32_t, max_keys>;

  /// A trie with a level for each octet leads from a value to the row of its interval.
  struct Field {
    static constexpr std::uint16_t first_row = 0x8000;

    /// `layout` has the rule of each bit, or null.
    Field(std::size_t field, std::span<const Rule* const> layout, std::size_t words_per_summary);
    std::uint16_t add_node(std::uint64_t first, unsigned level,
                           std::span<const std::uint64_t> starts,
                           std::span<const std::uint16_t> row_of_start);
    /// Gives each key the slot that names its row.
    void descend(std::span<const std::uint8_t*> keys, Slots& slots) const;

    Place place;
    /// A slot names a later node, or a row from `first_row` on. The last node is all zero.
    std::vector<std::array<std::uint16_t, 256>> nodes;
    std::vector<std::uint64_t> summaries;  ///< By row.
    std::vector<std::uint64_t> words;      ///< Row after row.
  };

  [[nodiscard]] std::uint32_t first_match(std::span<const Slots> slots, std::size_t key,
                                          std::uint64_t summary) const;

  std::vector<Field> fields_;  ///< The protocol, and those others that some rule names.
  std::size_t words_per_row_ = 0;
  std::size_t words_per_summary_ = 0;   ///< For one bit of it.
  std::vector<std::uint16_t> ranks_;    ///< By bit: the rule's index, which rises within a word.
  std::vector<std::uint32_t> results_;  ///< By rank, and then 0.
};

}  // namespace fourmap::dataplane
