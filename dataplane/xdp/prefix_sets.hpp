// Numbers the sets of mapping prefixes under which addresses are local, and tells the XDP program
// which sets each prefix is in. So the kernel holds an entry for each prefix, not for each block.
#pragma once

#include <map>

#include "dataplane/table/ownership.hpp"
#include "dataplane/xdp/address_map.hpp"
#include "net/interner.hpp"

namespace fourmap::dataplane {

class PrefixSets {
 public:
  explicit PrefixSets(int map) : trie_(map) {}

  /// 0 for the empty set. On return the program knows the number. When the numbers run out, the
  /// further sets share the last, which can give the workers too much IPv6 but never too little.
  unsigned number_of(const LocalPrefixes& set);
  void release_unused(const AddressMap& addresses);
  /// Makes all IPv6 look as if it embedded a local address.
  void match_everything() { trie_.store({}, {.sets = ~std::uint64_t{0}}); }

 private:
  void set_member(const LocalPrefixes& set, unsigned number, bool member);

  BpfTrie<net::Ipv6Prefix, steer_prefix> trie_;
  net::Interner<LocalPrefixes> sets_;
  std::map<net::MappingPrefix, std::uint64_t> memberships_;  ///< As in the trie.
};

}  // namespace fourmap::dataplane
