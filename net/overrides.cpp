#include "net/overrides.hpp"

#include <algorithm>

namespace fourmap::net {
namespace {

/// The prefix itself, if it is no longer than that.
template <class Address>
Prefix<Address> shortened(const Prefix<Address>& prefix, unsigned length) {
  return Prefix<Address>::containing(prefix.address(), std::min(length, prefix.length()));
}

}  // namespace

FilterIndex::FilterIndex(const std::vector<MoaFilter>& moa_filters,
                         const std::vector<RoaFilter>& roa_filters) {
  for (const MoaFilter& filter : moa_filters) {
    const auto block = filter.block.value_or(Ipv4Prefix());
    const auto range = filter.mapping_prefix.value_or(Ipv6Prefix());
    moas_.emplace(block, range);
    moa_lengths_.emplace(block.length(), range.length());
  }
  for (const auto& [prefix, asn] : roa_filters) {
    for (const IpPrefix& each : {prefix.value_or(Ipv4Prefix()), prefix.value_or(Ipv6Prefix())}) {
      roas_.emplace(each, asn);
      roa_lengths_.insert(each.ipv4() != nullptr ? each.ipv4()->length() : each.ipv6()->length());
    }
  }
}

bool FilterIndex::hides(const Binding& binding) const {
  return std::ranges::any_of(moa_lengths_, [&](const auto& lengths) {
    return moas_.contains({shortened(binding.block, lengths.first),
                           shortened(binding.mapping_prefix.prefix(), lengths.second)});
  });
}

bool FilterIndex::hides(const Roa& roa) const {
  return std::ranges::any_of(roa_lengths_, [&](unsigned length) {
    const IpPrefix covering = roa.prefix.ipv4() != nullptr
                                  ? IpPrefix(shortened(*roa.prefix.ipv4(), length))
                                  : IpPrefix(shortened(*roa.prefix.ipv6(), length));
    return roas_.contains({covering, std::nullopt}) || roas_.contains({covering, roa.asn});
  });
}

}  // namespace fourmap::net
