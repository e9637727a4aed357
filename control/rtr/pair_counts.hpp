// How many of a cache's records name each pair of block and mapping prefix.
//
// In the draft's layout a cache may announce and withdraw whole MOAs, as RPSTIR2 does. Two of them
// can share a pair, as when a MOA is signed again with one more block. The pair ends with the last.
#pragma once

#include <absl/container/btree_map.h>

#include "net/rtr/pdu.hpp"

namespace fourmap::control::rtr {

class PairCounts {
 public:
  /// Further pairs are not counted, and so end with their first withdrawal.
  static constexpr std::size_t max_pairs = 4'000'000;

  /// Counts the record, and takes from a withdrawal the blocks that another record still names.
  void count(net::rtr::MoaRecord& record) {
    std::erase_if(record.blocks, [&](const net::Ipv4Prefix& block) {
      const net::Binding pair{block, record.mapping_prefix};
      const auto found = counts_.find(pair);
      if (found == counts_.end()) {
        if (record.announce && counts_.size() < max_pairs) counts_.emplace(pair, 1);
      } else if (record.announce) {
        ++found->second;
      } else if (--found->second > 0) {
        return true;
      } else {
        counts_.erase(found);
      }
      return false;
    });
  }
  void clear() { counts_.clear(); }

 private:
  absl::btree_map<net::Binding, std::uint32_t> counts_;
};

}  // namespace fourmap::control::rtr
