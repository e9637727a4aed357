// What the validators have told us: authorisations with their expiries, and IPv6 ROAs.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <functional>

#include "control/rules/pool.hpp"
#include "net/finger.hpp"
#include "net/mapping.hpp"

namespace fourmap::control {

class RpkiSet {
 public:
  using Removed = std::function<void(const net::Ipv4Prefix&)>;

  /// These return true if the set gained or lost a member. A new expiry alone is no such change.
  bool add(const net::Authorisation& authorisation);
  bool remove(const net::Binding& binding);
  /// IPv4 ROAs say nothing about mapping prefixes, and are not kept.
  bool add(const net::Roa& roa);
  bool remove(const net::Roa& roa);
  bool clear_roas();

  /// Marks all as stale, until it is added again.
  void mark_stale();
  void remove_stale_authorisations(const Removed& removed);
  bool remove_stale_roas();
  void remove_expired(net::UnixTime now, const Removed& removed);

  template <class Visit>
  void for_each_of(const net::Ipv4Prefix& block, Visit visit) const {
    if (by_length_[block.length()] == 0) return;
    for (auto at = finger_.lower_bound({block}); at != entries_.end() && at->block == block; ++at) {
      visit(unpack(*at));
    }
  }
  [[nodiscard]] std::optional<net::Ipv4Prefix> next_block(
      const std::optional<net::Ipv4Prefix>& after) const;
  /// In order of block.
  void for_each(const std::function<void(const net::Authorisation&)>& visit) const;
  void for_each_roa(const std::function<void(const net::Roa&)>& visit) const;
  /// True if ROAs cover `prefix` and none of them names `origin_as`, whatever their maxLength.
  [[nodiscard]] bool roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const;

  [[nodiscard]] std::optional<net::UnixTime> next_expiry() const;
  /// How many authorisations end at each time.
  [[nodiscard]] const auto& by_expiry() const { return by_expiry_; }
  [[nodiscard]] std::size_t size() const { return entries_.size(); }
  [[nodiscard]] std::size_t roa_count() const { return roas_.size(); }

 private:
  /// Sixteen bytes. Only `block` and `prefix` give the order.
  struct Entry {
    net::Ipv4Prefix block;
    std::uint32_t prefix : 31 = 0;
    mutable std::uint32_t stale : 1 = 0;
    mutable std::uint32_t expires = 0;

    using absl_btree_prefer_linear_node_search = std::true_type;
    bool operator<(const Entry& other) const {
      return block != other.block ? block < other.block : prefix < other.prefix;
    }
  };
  using RoaKey = std::tuple<net::Ipv6Prefix, std::uint32_t, std::uint8_t>;
  using Entries = absl::btree_set<Entry>;

  [[nodiscard]] net::Authorisation unpack(const Entry& entry) const {
    return {{entry.block, prefixes_[entry.prefix]}, entry.expires};
  }
  Entries::iterator erase(Entries::iterator at);
  void forget_expiry(std::uint32_t expires);
  void remove_if(const std::function<bool(const Entry&)>& unwanted, const Removed& removed);

  Pool<net::MappingPrefix> prefixes_;
  Entries entries_;
  mutable net::Finger<Entries> finger_{entries_};
  std::array<std::uint32_t, 33> by_length_{};
  absl::btree_map<std::uint32_t, std::uint32_t> by_expiry_;
  absl::btree_map<RoaKey, bool> roas_;  ///< With whether each is stale.
};

}  // namespace fourmap::control
