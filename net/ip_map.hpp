// The prefix map and the sparse index, for prefixes of both families at once. IPv4 comes first.
#pragma once

#include "net/prefix_map.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::net {

using IpCursor = std::optional<IpPrefix>;

/// Continues a walk of IPv4 prefixes with one of IPv6 prefixes.
IpCursor next_of_both(const IpCursor& after, auto next_ipv4, auto next_ipv6) {
  if (after && after->ipv6() != nullptr) return next_ipv6(std::optional(*after->ipv6()));
  if (const auto found = next_ipv4(after ? std::optional(*after->ipv4()) : std::nullopt)) {
    return found;
  }
  return next_ipv6(std::optional<Ipv6Prefix>());
}

template <class Value>
struct IpMap {
  Ipv4Map<Value> ipv4;
  Ipv6Map<Value> ipv6;

  [[nodiscard]] const Value* find(const IpPrefix& prefix) const {
    return prefix.ipv4() != nullptr ? ipv4.find(*prefix.ipv4()) : ipv6.find(*prefix.ipv6());
  }
  Value& operator[](const IpPrefix& prefix) {
    return prefix.ipv4() != nullptr ? ipv4[*prefix.ipv4()] : ipv6[*prefix.ipv6()];
  }
  void insert(const IpPrefix& prefix) { (*this)[prefix]; }
  bool erase(const IpPrefix& prefix) {
    return prefix.ipv4() != nullptr ? ipv4.erase(*prefix.ipv4()) : ipv6.erase(*prefix.ipv6());
  }
  [[nodiscard]] IpCursor next(const IpCursor& after = {}) const {
    return next_of_both(
        after, [this](const auto& at) { return ipv4.next(at); },
        [this](const auto& at) { return ipv6.next(at); });
  }
  [[nodiscard]] bool empty() const { return ipv4.empty() && ipv6.empty(); }
};

using IpSet = IpMap<std::monostate>;

class IpIndex {
 public:
  void add(const IpPrefix& prefix) {
    prefix.ipv4() != nullptr ? ipv4_.add(*prefix.ipv4()) : ipv6_.add(*prefix.ipv6());
  }
  template <class Value>
  [[nodiscard]] IpCursor next(const IpMap<Value>& map, const IpCursor& after) const {
    return next_of_both(
        after, [&](const auto& at) { return ipv4_.next(map.ipv4, at); },
        [&](const auto& at) { return ipv6_.next(map.ipv6, at); });
  }

 private:
  SparseIndex<Ipv4Prefix> ipv4_;
  SparseIndex<Ipv6Prefix> ipv6_;
};

}  // namespace fourmap::net
