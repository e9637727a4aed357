// Local overrides of the RPKI (RFC 8416): filters that hide validated data, and assertions that
// are added after them. The validator and the PE both apply them.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "net/mapping.hpp"

namespace fourmap::net {

/// Hides the authorisations that lie inside all the prefixes that it has.
struct MoaFilter {
  std::optional<Ipv4Prefix> block;
  std::optional<Ipv6Prefix> mapping_prefix;

  bool operator==(const MoaFilter&) const = default;
};

/// Hides the ROA payloads that match all that it has (section 3.3.1).
struct RoaFilter {
  std::optional<IpPrefix> prefix;
  std::optional<std::uint32_t> asn;

  bool operator==(const RoaFilter&) const = default;
};

struct Overrides {
  std::vector<MoaFilter> moa_filters;
  std::vector<Binding> moa_assertions;
  std::vector<RoaFilter> roa_filters;
  std::vector<Roa> roa_assertions;

  bool operator==(const Overrides&) const = default;
};

/// Answers with one search for each prefix length in use, however many filters there are.
class FilterIndex {
 public:
  FilterIndex() = default;
  FilterIndex(const std::vector<MoaFilter>& moa_filters, const std::vector<RoaFilter>& roa_filters);

  [[nodiscard]] bool hides(const Binding& binding) const;
  [[nodiscard]] bool hides(const Roa& roa) const;

 private:
  std::set<std::pair<Ipv4Prefix, Ipv6Prefix>> moas_;
  std::set<std::pair<unsigned, unsigned>> moa_lengths_;
  std::set<std::pair<IpPrefix, std::optional<std::uint32_t>>> roas_;
  std::set<unsigned> roa_lengths_;
};

}  // namespace fourmap::net
