#include "control/rules/rpki_set.hpp"

#include <algorithm>

namespace fourmap::control {

bool RpkiSet::add(const net::Authorisation& authorisation) {
  const auto& [block, mapping_prefix] = authorisation.binding;
  const Entry entry{
      prefixes_.acquire(mapping_prefix), epoch_,
      static_cast<std::uint32_t>(std::clamp<net::UnixTime>(authorisation.expires, 0, UINT32_MAX))};
  Expiring& expiring = by_expiry_[entry.expires];
  ++expiring.count;
  expiring.blocks.add(block);
  Entry* const known =
      entries_.find_if(block, [&](const Entry& each) { return each.prefix == entry.prefix; });
  if (known == nullptr) {
    entries_.add(block, entry);
    return true;
  }
  prefixes_.release(entry.prefix);
  forget_expiry(std::exchange(*known, entry).expires);
  return false;
}

template <class Unwanted>
std::size_t RpkiSet::remove_if(const net::Ipv4Prefix& block, Unwanted unwanted) {
  return entries_.erase_if(block, [&](const Entry& entry) {
    if (!unwanted(entry)) return false;
    forget_expiry(entry.expires);
    prefixes_.release(entry.prefix);
    return true;
  });
}

bool RpkiSet::remove(const net::Binding& binding) {
  const std::uint32_t prefix = prefixes_.find(binding.mapping_prefix);
  return remove_if(binding.block, [=](const Entry& entry) { return entry.prefix == prefix; }) > 0;
}

std::size_t RpkiSet::remove_stale(const net::Ipv4Prefix& block) {
  return remove_if(block, [this](const Entry& entry) { return (entry.epoch != 0) != epoch_; });
}

std::size_t RpkiSet::remove_expired(const net::Ipv4Prefix& block, net::UnixTime now) {
  return remove_if(block, [now](const Entry& entry) { return entry.expires <= now; });
}

void RpkiSet::forget_expiry(std::uint32_t expires) {
  if (--by_expiry_[expires].count == 0) by_expiry_.erase(expires);
}

std::optional<net::UnixTime> RpkiSet::next_expiry() const {
  if (by_expiry_.empty()) return std::nullopt;
  return by_expiry_.begin()->first;
}

bool RpkiSet::add(const net::Roa& roa) {
  const net::Ipv6Prefix* prefix = roa.prefix.ipv6();
  const bool added = prefix != nullptr &&
                     roas_[*prefix].insert_or_assign({roa.asn, roa.max_length}, epoch_).second;
  roa_count_ += added ? 1 : 0;
  return added;
}

bool RpkiSet::remove(const net::Roa& roa) {
  const net::Ipv6Prefix* prefix = roa.prefix.ipv6();
  return prefix != nullptr &&
         note_removed_roas(*prefix, roas_[*prefix].erase({roa.asn, roa.max_length})) > 0;
}

std::size_t RpkiSet::remove_stale(const net::Ipv6Prefix& prefix) {
  const auto is_stale = [this](const auto& origin) { return origin.second != epoch_; };
  return note_removed_roas(prefix, absl::erase_if(roas_[prefix], is_stale));
}

std::size_t RpkiSet::note_removed_roas(const net::Ipv6Prefix& prefix, std::size_t count) {
  if (roas_[prefix].empty()) roas_.erase(prefix);
  roa_count_ -= count;
  return count;
}

bool RpkiSet::clear_roas() {
  roas_ = {};
  return std::exchange(roa_count_, 0) > 0;
}

bool RpkiSet::roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const {
  bool covered = false;
  const bool named = roas_.any_covering(prefix, [&](const auto&, const Origins& origins) {
    covered = true;
    const auto found = origins.lower_bound({origin_as, 0});
    // RFC 6483 section 4: a ROA for AS 0 authorises nobody.
    return origin_as != 0 && found != origins.end() && found->first.first == origin_as;
  });
  return covered && !named;
}

}  // namespace fourmap::control
