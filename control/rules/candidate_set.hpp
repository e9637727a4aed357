// The candidates of all sources, by block.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "control/rules/candidate.hpp"
#include "net/interner.hpp"
#include "net/prefix_multimap.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::control {

class CandidateSet {
 public:
  using Cursor = std::optional<net::Ipv4Prefix>;

  /// Both return what was there before.
  std::optional<Candidate> insert(const Candidate& candidate);
  std::optional<Candidate> erase(const Candidate& key);

  template <class Visit>
  void for_each_of(const net::Ipv4Prefix& block, Visit visit) const {
    entries_.for_each_of(block, [&](const Entry& entry) { visit(unpack(block, entry)); });
  }
  [[nodiscard]] Cursor next(const Cursor& after) const { return entries_.next(after); }
  /// Each gives the next block that may have such a candidate.
  [[nodiscard]] Cursor next_of(Source source, std::uint16_t peer, const Cursor& after) const;
  /// A local block that this operator holds, not one that it maps for the Internet.
  [[nodiscard]] Cursor next_own(const Cursor& after) const { return own_.next(after); }
  static bool is_own(const Candidate& candidate);
  /// The addresses that have a candidate for a blackhole, with the number of those.
  [[nodiscard]] const net::Ipv4Map<int>& blackholes() const { return blackholes_; }

  /// True if the candidate is there already, or its peer has fewer than `most` for the block.
  [[nodiscard]] bool has_room(const Candidate& candidate, std::size_t most) const;
  /// True if a local candidate with the same mapping prefix covers the block.
  [[nodiscard]] bool inside_local(const net::Binding& binding) const;
  [[nodiscard]] bool has_tracked_in(const net::Ipv4Prefix& range) const {
    return tracked_.contains(range) || tracked_.next_inside(range, range);
  }
  [[nodiscard]] std::size_t size() const { return entries_.size(); }

 private:
  /// A candidate without its block and path. All the rules of one UPDATE share it.
  struct Common : Candidate {
    template <class H>
    friend H AbslHashValue(H state, const Common& common) {
      return H::combine(std::move(state), common.rule.binding.mapping_prefix, common.rank,
                        std::uint64_t{common.peer} << 32 | common.tag);
    }
  };
  struct Entry {
    std::uint32_t common = 0;
    std::uint32_t path = 0;
  };
  struct Proposer {
    net::Ipv4Index blocks;
    std::size_t candidates = 0;
  };

  [[nodiscard]] Candidate unpack(const net::Ipv4Prefix& block, const Entry& entry) const {
    Candidate candidate = commons_[entry.common];
    candidate.rule.binding.block = block;
    candidate.path = entry.path;
    return candidate;
  }
  [[nodiscard]] bool same_proposer(const Entry& entry, const Candidate& key) const;
  [[nodiscard]] bool same_identity(const Entry& entry, const Candidate& key) const;
  /// Keeps the indexes. `change` is 1 or -1.
  void count(const Candidate& candidate, int change);

  net::Interner<Common> commons_;
  net::Ipv4Multimap<Entry> entries_;
  absl::flat_hash_map<std::pair<Source, std::uint16_t>, Proposer> proposers_;
  // How many local candidates have each mapping prefix, and each block.
  absl::flat_hash_map<net::MappingPrefix, int> local_prefixes_;
  net::Ipv4Map<int> own_;
  net::Ipv4Map<int> tracked_;
  net::Ipv4Map<int> blackholes_;
};

}  // namespace fourmap::control
