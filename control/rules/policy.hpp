// What the config says about origin validation.
#pragma once

#include <optional>
#include <vector>

#include "control/rules/marks.hpp"
#include "net/overrides.hpp"

namespace fourmap::control {

struct Exception {
  net::Binding binding;
  bool or_longer = false;

  [[nodiscard]] const net::Ipv4Prefix& block() const { return binding.block; }
  auto operator<=>(const Exception&) const = default;
};

using Filter = net::MoaFilter;

struct Policy {
  /// If there are any, authorisations for other mapping prefixes are ignored.
  std::vector<net::Ipv6Prefix> domain_mapping_prefixes;
  std::vector<net::Ipv4Prefix> domain_ipv4;
  std::vector<Exception> exceptions;
  std::vector<Filter> filters;
  /// Count as authorisations that never expire, and pass every filter (RFC 8416 section 3.4).
  std::vector<net::Binding> assertions;
  bool derive_rules = true;
  bool check_roas = true;
  bool reach_by_default_route = false;  ///< For BGP rules. Others always may.
  /// While an address in one of these has no rule, it may ride on a shorter exception after all.
  std::vector<net::Ipv4Prefix> fallbacks;
  bool meter_exceptions = false;  ///< Each exception's traffic is counted apart.
  /// The same overrides for the IPv6 ROAs that `check_roas` reads.
  std::vector<net::RoaFilter> roa_filters;
  std::vector<net::Roa> roa_assertions;

  void sort();
  bool operator==(const Policy&) const = default;
};

struct Concern {
  net::Ipv4Prefix block;
  Extent extent;
  Urgency urgency;
};

/// What must be judged again when one sorted policy replaces another.
std::vector<Concern> concerns_of_change(const Policy& from, const Policy& to);

}  // namespace fourmap::control
