#include "control/rules/rpki_set.hpp"

#include <algorithm>

namespace fourmap::control {

bool RpkiSet::add(const net::Authorisation& authorisation) {
  const auto& [block, mapping_prefix] = authorisation.binding;
  const auto prefix = prefixes_.acquire(mapping_prefix);
  const auto [entry, added] = finger_.insert({block, prefix});
  if (added) {
    ++by_length_[block.length()];
  } else {
    prefixes_.release(prefix);
    forget_expiry(entry->expires);
  }
  entry->stale = false;
  entry->expires = std::clamp<net::UnixTime>(authorisation.expires, 0, UINT32_MAX);
  ++by_expiry_[entry->expires];
  return added;
}

bool RpkiSet::remove(const net::Binding& binding) {
  const auto prefix = prefixes_.find(binding.mapping_prefix);
  const auto found = prefix ? entries_.find({binding.block, *prefix}) : entries_.end();
  if (found == entries_.end()) return false;
  erase(found);
  return true;
}

RpkiSet::Entries::iterator RpkiSet::erase(Entries::iterator at) {
  --by_length_[at->block.length()];
  forget_expiry(at->expires);
  prefixes_.release(at->prefix);
  finger_.forget();
  return entries_.erase(at);
}

void RpkiSet::forget_expiry(std::uint32_t expires) {
  if (--by_expiry_[expires] == 0) by_expiry_.erase(expires);
}

bool RpkiSet::add(const net::Roa& roa) {
  const net::Ipv6Prefix* prefix = roa.prefix.ipv6();
  return prefix != nullptr &&
         roas_.insert_or_assign(RoaKey{*prefix, roa.asn, roa.max_length}, false).second;
}

bool RpkiSet::remove(const net::Roa& roa) {
  const net::Ipv6Prefix* prefix = roa.prefix.ipv6();
  return prefix != nullptr && roas_.erase(RoaKey{*prefix, roa.asn, roa.max_length}) > 0;
}

bool RpkiSet::clear_roas() { return !std::exchange(roas_, {}).empty(); }

void RpkiSet::mark_stale() {
  for (const Entry& entry : entries_) entry.stale = true;
  for (auto& [roa, stale] : roas_) stale = true;
}

void RpkiSet::remove_if(const std::function<bool(const Entry&)>& unwanted, const Removed& removed) {
  for (auto at = entries_.begin(); at != entries_.end();) {
    if (unwanted(*at)) {
      removed(at->block);
      at = erase(at);
    } else {
      ++at;
    }
  }
}

void RpkiSet::remove_stale_authorisations(const Removed& removed) {
  remove_if([](const Entry& entry) { return entry.stale != 0; }, removed);
}

bool RpkiSet::remove_stale_roas() {
  return absl::erase_if(roas_, [](const auto& roa) { return roa.second; }) > 0;
}

void RpkiSet::remove_expired(net::UnixTime now, const Removed& removed) {
  if (by_expiry_.empty() || by_expiry_.begin()->first > now) return;
  remove_if([now](const Entry& entry) { return entry.expires <= now; }, removed);
}

std::optional<net::Ipv4Prefix> RpkiSet::next_block(
    const std::optional<net::Ipv4Prefix>& after) const {
  auto at = entries_.lower_bound({after.value_or(net::Ipv4Prefix())});
  while (at != entries_.end() && at->block == after) ++at;
  return at == entries_.end() ? std::nullopt : std::optional(at->block);
}

void RpkiSet::for_each(const std::function<void(const net::Authorisation&)>& visit) const {
  for (const Entry& entry : entries_) visit(unpack(entry));
}

void RpkiSet::for_each_roa(const std::function<void(const net::Roa&)>& visit) const {
  for (const auto& [roa, stale] : roas_) {
    const auto& [prefix, asn, max_length] = roa;
    visit({prefix, max_length, asn});
  }
}

bool RpkiSet::roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const {
  bool covered = false;
  for (unsigned length = 0; length <= prefix.length(); ++length) {
    const auto shorter = net::Ipv6Prefix::containing(prefix.address(), length);
    for (auto at = roas_.lower_bound(RoaKey{shorter, 0, 0});
         at != roas_.end() && std::get<0>(at->first) == shorter; ++at) {
      // RFC 6483 section 4: a ROA for AS 0 authorises nobody.
      if (origin_as != 0 && std::get<1>(at->first) == origin_as) return false;
      covered = true;
    }
  }
  return covered;
}

std::optional<net::UnixTime> RpkiSet::next_expiry() const {
  if (by_expiry_.empty()) return std::nullopt;
  return by_expiry_.begin()->first;
}

}  // namespace fourmap::control
