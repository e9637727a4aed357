// Prefix filters, for IPv4 routes and the blocks of mapping rules alike.
#pragma once

#include <memory>
#include <vector>

#include "net/prefix_map.hpp"

namespace fourmap::control::bgp {

/// `all`, `none`, or `[deny] PREFIX [ge N] [le N]`.
struct FilterEntry {
  net::Ipv4Prefix prefix;
  unsigned shortest = 0;
  unsigned longest = net::Ipv4Address::bits;
  bool permit = true;

  static Result<FilterEntry> parse(std::string_view text);
  bool operator==(const FilterEntry&) const = default;
};

/// The first entry that matches decides, and what none matches is denied.
class PrefixFilter {
 public:
  PrefixFilter() : PrefixFilter(std::vector<FilterEntry>()) {}
  explicit PrefixFilter(const std::vector<FilterEntry>& entries);
  static PrefixFilter all() { return PrefixFilter({FilterEntry{}}); }

  [[nodiscard]] bool permits(const net::Ipv4Prefix& prefix) const;
  [[nodiscard]] bool permits_nothing() const;
  bool operator==(const PrefixFilter& other) const {
    return list_ == other.list_ || list_->entries == other.list_->entries;
  }

 private:
  /// Lists made from a routing registry have thousands of entries, so copies share them.
  struct List {
    std::vector<FilterEntry> entries;
    net::Ipv4Map<std::vector<std::size_t>> positions;
  };

  std::shared_ptr<const List> list_;
};

}  // namespace fourmap::control::bgp
