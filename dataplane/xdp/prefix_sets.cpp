#include "dataplane/xdp/prefix_sets.hpp"

namespace fourmap::dataplane {
namespace {

unsigned set_number(std::uint32_t id) { return std::min<unsigned>(id, STEER_SET_MASK); }

}  // namespace

unsigned PrefixSets::number_of(const LocalPrefixes& set) {
  if (set.empty()) return 0;
  if (const auto id = sets_.find(set); id != 0) return set_number(id);
  const unsigned number = set_number(sets_.acquire(set));
  set_member(set, number, true);
  return number;
}

void PrefixSets::release_unused(const AddressMap& addresses) {
  for (std::uint32_t id = 1; id < sets_.end(); ++id) {
    if (!sets_.holds(id) || addresses.uses_set(set_number(id))) continue;
    set_member(sets_[id], set_number(id), false);
    sets_.release(id);
  }
}

void PrefixSets::set_member(const LocalPrefixes& set, unsigned number, bool member) {
  const std::uint64_t bit = std::uint64_t{1} << number;
  for (const net::MappingPrefix& prefix : set) {
    std::uint64_t& sets = memberships_[prefix];
    sets = member ? sets | bit : sets & ~bit;
    if (sets != 0) {
      trie_.store(prefix.prefix(), {sets, prefix.length()});
    } else {
      trie_.erase(prefix.prefix());
      memberships_.erase(prefix);
    }
  }
}

}  // namespace fourmap::dataplane
