// The candidates of all sources, packed, in order of block.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <functional>

#include "control/rules/candidate.hpp"
#include "control/rules/pool.hpp"
#include "net/finger.hpp"

namespace fourmap::control {

class CandidateSet {
 public:
  /// Both return what was there before.
  std::optional<Candidate> insert(const Candidate& candidate);
  std::optional<Candidate> erase(const Candidate& key);
  void erase_if(Source source, std::uint16_t peer,
                const std::function<bool(const Candidate&)>& unwanted);

  template <class Visit>
  void for_each_of(const net::Ipv4Prefix& block, Visit visit) const {
    const Entry first{block.address().value, static_cast<std::uint8_t>(block.length())};
    for (auto at = finger_.lower_bound(first);
         at != entries_.end() && at->address == first.address && at->length == first.length; ++at) {
      visit(unpack(*at));
    }
  }
  void for_each(const std::function<void(const Candidate&)>& visit) const;
  void for_each_local(const std::function<void(const Candidate&)>& visit) const;
  /// True if a local candidate with the same mapping prefix covers the block.
  [[nodiscard]] bool inside_local(const net::Binding& binding) const;
  [[nodiscard]] std::size_t size() const { return entries_.size(); }

 private:
  /// The mutable members play no part in the order.
  struct Entry {
    std::uint32_t address = 0;
    std::uint8_t length = 0;
    Source source : 2 = Source::local;
    mutable std::uint8_t forwarding : 2 = 0;
    mutable std::uint8_t origin : 1 = 0;
    mutable bool tracked : 1 = false;
    mutable std::uint8_t refusal : 2 = 0;
    std::uint16_t peer = 0;
    std::uint32_t prefix = 0;
    std::uint32_t path = 0;
    mutable std::uint32_t origin_as = 0;
    mutable std::uint32_t tag = 0;
    mutable std::uint64_t rank = 0;

    [[nodiscard]] auto key() const {
      return std::tuple(std::uint64_t{address} << 8 | length, Source{source}, peer, prefix, path);
    }
    using absl_btree_prefer_linear_node_search = std::true_type;
    bool operator<(const Entry& other) const { return key() < other.key(); }
  };
  static_assert(sizeof(Entry) == 32);
  using Entries = absl::btree_set<Entry>;

  static Entry key_of(const Candidate& candidate, std::uint32_t prefix);
  [[nodiscard]] Candidate unpack(const Entry& entry) const;
  Entries::iterator erase(Entries::iterator at);

  Pool<net::MappingPrefix> prefixes_;
  Entries entries_;
  mutable net::Finger<Entries> finger_{entries_};
  /// How many local candidates have each block, each mapping prefix, and each length.
  absl::btree_map<net::Ipv4Prefix, std::uint32_t> local_blocks_;
  absl::flat_hash_map<net::MappingPrefix, std::uint32_t> local_prefixes_;
  std::array<std::uint32_t, 33> local_lengths_{};
};

}  // namespace fourmap::control
