// What the validators have told us: authorisations with their expiries, and IPv6 ROAs.
#pragma once

#include <absl/container/btree_map.h>

#include "net/interner.hpp"
#include "net/mapping.hpp"
#include "net/prefix_multimap.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::control {

class RpkiSet {
 public:
  using Cursor = std::optional<net::Ipv4Prefix>;
  using RoaCursor = std::optional<net::Ipv6Prefix>;

  /// These return true if the set gained or lost a member. A new expiry alone is no such change.
  bool add(const net::Authorisation& authorisation);
  bool remove(const net::Binding& binding);
  /// IPv4 ROAs say nothing about mapping prefixes, and are not kept.
  bool add(const net::Roa& roa);
  bool remove(const net::Roa& roa);
  bool clear_roas();

  /// Makes all stale, until it is added again. What stays stale must be removed before the next
  /// call.
  void mark_stale() { epoch_ = !epoch_; }
  /// These deal with one prefix, and return how many they removed.
  std::size_t remove_stale(const net::Ipv4Prefix& block);
  std::size_t remove_stale(const net::Ipv6Prefix& prefix);
  std::size_t remove_expired(const net::Ipv4Prefix& block, net::UnixTime now);

  template <class Visit>
  void for_each_of(const net::Ipv4Prefix& block, Visit visit) const {
    entries_.for_each_of(block, [&](const Entry& entry) { visit(unpack(block, entry)); });
  }
  /// The longest block first.
  template <class Visit>
  void for_each_covering(const net::Ipv4Prefix& block, Visit visit) const {
    entries_.for_each_covering(block, [&](const net::Ipv4Prefix& covering, const Entry& entry) {
      visit(unpack(covering, entry));
    });
  }
  template <class Visit>
  void for_each_roa_of(const net::Ipv6Prefix& prefix, Visit visit) const {
    if (const Origins* origins = roas_.find(prefix)) {
      for (const auto& [key, epoch] : *origins) visit(net::Roa{prefix, key.second, key.first});
    }
  }
  [[nodiscard]] Cursor next_block(const Cursor& after) const { return entries_.next(after); }
  [[nodiscard]] RoaCursor next_roa_prefix(const RoaCursor& after) const {
    return roas_.next(after);
  }
  /// True if ROAs cover `prefix` and none of them names `origin_as`, whatever their maxLength.
  [[nodiscard]] bool roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const;

  [[nodiscard]] std::optional<net::UnixTime> next_expiry() const;
  /// The next block that may have an authorisation which ends then. The set must not be empty.
  [[nodiscard]] Cursor next_expiring(const Cursor& after) const {
    return by_expiry_.begin()->second.blocks.next(entries_, after);
  }
  /// What ends at each time.
  [[nodiscard]] const auto& by_expiry() const { return by_expiry_; }
  [[nodiscard]] std::size_t size() const { return entries_.size(); }
  [[nodiscard]] std::size_t roa_count() const { return roa_count_; }

 private:
  struct Entry {
    std::uint32_t prefix : 31 = 0;
    std::uint32_t epoch : 1 = 0;
    std::uint32_t expires = 0;
  };
  struct Expiring {
    std::uint32_t count = 0;
    net::Ipv4Index blocks;
  };
  /// From an AS and a maxLength to the epoch.
  using Origins = absl::btree_map<std::pair<std::uint32_t, std::uint8_t>, bool>;

  [[nodiscard]] net::Authorisation unpack(const net::Ipv4Prefix& block, const Entry& entry) const {
    return {{block, prefixes_[entry.prefix]}, entry.expires};
  }
  template <class Unwanted>
  std::size_t remove_if(const net::Ipv4Prefix& block, Unwanted unwanted);
  std::size_t note_removed_roas(const net::Ipv6Prefix& prefix, std::size_t count);
  void forget_expiry(std::uint32_t expires);

  net::Interner<net::MappingPrefix> prefixes_;
  net::Ipv4Multimap<Entry> entries_;
  absl::btree_map<std::uint32_t, Expiring> by_expiry_;
  net::Ipv6Map<Origins> roas_;
  std::size_t roa_count_ = 0;
  bool epoch_ = false;  ///< What was added in the other one is stale.
};

}  // namespace fourmap::control
