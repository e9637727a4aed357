// What filters match: communities, and the prefixes of IPv4 routes and of mapping rules alike.
#pragma once

#include <memory>
#include <vector>

#include "net/prefix_map.hpp"

namespace fourmap::control::bgp {

/// RFC 1997: `AS:VALUE`, `no-export` or `no-advertise`.
struct Community {
  static constexpr std::uint32_t no_export = 0xffffff01;
  static constexpr std::uint32_t no_advertise = 0xffffff02;
  static constexpr std::uint32_t no_export_subconfed = 0xffffff03;

  std::uint32_t value = 0;

  static Result<Community> parse(std::string_view text);
  bool operator==(const Community&) const = default;
};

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
