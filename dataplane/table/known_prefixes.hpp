// The mapping prefixes that some rule or binding has. An IPv6 address could be in one of each
// length, so a bitmap of their hashes rules most out at the cost of a multiplication each.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <bitset>

#include "net/bytes.hpp"
#include "net/mapping_prefix.hpp"

namespace fourmap::dataplane {

class KnownPrefixes {
 public:
  void add(const net::Ipv6Prefix& prefix) {
    if (users_[prefix]++ != 0) return;
    const std::uint32_t slot = slot_of(prefix.address(), prefix.length());
    ++sharers_[slot];
    slots_[slot] = true;
  }
  void remove(const net::Ipv6Prefix& prefix) {
    if (--users_[prefix] != 0) return;
    users_.erase(prefix);
    const std::uint32_t slot = slot_of(prefix.address(), prefix.length());
    if (--sharers_[slot] != 0) return;
    sharers_.erase(slot);
    slots_[slot] = false;
  }

  /// A bit for each of `MappingPrefix::lengths`, which is clear if no such prefix holds `address`.
  [[nodiscard]] unsigned likely_lengths(const net::Ipv6Address& address) const {
    return [&]<std::size_t... Index>(std::index_sequence<Index...>) {
      return ((unsigned{slots_[slot_of(address, net::MappingPrefix::lengths[Index])]} << Index) |
              ...);
    }(std::make_index_sequence<net::MappingPrefix::lengths.size()>());
  }
  [[nodiscard]] bool contains(const net::Ipv6Prefix& prefix) const {
    return users_.contains(prefix);
  }

 private:
  static constexpr unsigned slot_bits = 18;

  static std::uint32_t slot_of(const net::Ipv6Address& address, unsigned length) {
    const auto high = net::load<std::uint64_t>(address.bytes.data());
    const std::uint64_t key =
        length <= 64 ? high >> (64 - length)
                     : std::rotl(high, 32) ^ net::load<std::uint32_t>(&address.bytes[8]);
    return key * 0x9e37'79b9'7f4a'7c15 >> (64 - slot_bits);
  }

  std::bitset<std::size_t{1} << slot_bits> slots_;
  absl::flat_hash_map<std::uint32_t, std::uint32_t> sharers_;  ///< Of each slot that is set.
  absl::flat_hash_map<net::Ipv6Prefix, std::size_t> users_;
};

}  // namespace fourmap::dataplane
