// The mapping prefixes that some rule or binding has. An IPv6 address could be in one of each
// length, so a bitmap of their hashes rules most out at the cost of a multiplication each.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

class KnownPrefixes {
 public:
  void add(const net::Ipv6Prefix& prefix) {
    if (users_[prefix]++ == 0 && sharers_[slot_of(prefix)]++ == 0) flip(slot_of(prefix));
  }
  void remove(const net::Ipv6Prefix& prefix) {
    if (--users_[prefix] != 0) return;
    users_.erase(prefix);
    const std::uint32_t slot = slot_of(prefix);
    if (--sharers_[slot] != 0) return;
    sharers_.erase(slot);
    flip(slot);
  }
  [[nodiscard]] bool contains(const net::Ipv6Prefix& prefix) const {
    return users_.contains(prefix);
  }

  /// A bit for each of `MappingPrefix::lengths`, which is clear if no such prefix holds the address
  /// that has these words. `read` gives an element of a table, or a vector of them.
  template <class Word>
  [[nodiscard, gnu::flatten]] Word likely_lengths(const std::array<Word, 4>& address,
                                                  auto read) const {
    Word found{};
#pragma GCC unroll 6
    for (unsigned index = 0; index < net::MappingPrefix::lengths.size(); ++index) {
      const Word slot = slot_of(address, net::MappingPrefix::lengths[index]);
      found |= (read(slots_.data(), slot >> 5) >> (slot & 31) & 1) << index;
    }
    return found;
  }
  [[nodiscard]] unsigned likely_lengths(const net::Ipv6Address& address) const {
    return likely_lengths(load_words<4>(address.bytes.data()),
                          [](const std::uint32_t* table, std::uint32_t at) { return table[at]; });
  }

 private:
  static constexpr unsigned slot_bits = 18;

  template <class Word>
  static Word slot_of(const std::array<Word, 4>& address, unsigned length) {
    const Word second = length == 32 ? Word{} : address[1] >> (length < 64 ? 64 - length : 0);
    const Word third = length == 96 ? address[2] : Word{};
    return (address[0] * 0x9e3779b1U + (second + length) * 0x85ebca6bU + third * 0xc2b2ae35U) >>
           (32 - slot_bits);
  }
  static std::uint32_t slot_of(const net::Ipv6Prefix& prefix) {
    return slot_of(load_words<4>(prefix.address().bytes.data()), prefix.length());
  }
  void flip(std::uint32_t slot) { slots_[slot / 32] ^= 1U << slot % 32; }

  std::array<std::uint32_t, (1U << slot_bits) / 32> slots_{};
  absl::flat_hash_map<std::uint32_t, std::uint32_t> sharers_;  ///< Of each slot that is set.
  absl::flat_hash_map<net::Ipv6Prefix, std::size_t> users_;
};

}  // namespace fourmap::dataplane
