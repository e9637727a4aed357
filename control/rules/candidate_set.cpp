#include "control/rules/candidate_set.hpp"

namespace fourmap::control {

CandidateSet::Entry CandidateSet::key_of(const Candidate& candidate, std::uint32_t prefix) {
  const net::Ipv4Prefix& block = candidate.rule.binding.block;
  Entry entry{block.address().value, static_cast<std::uint8_t>(block.length()), candidate.source};
  entry.peer = candidate.peer;
  entry.prefix = prefix;
  entry.path = candidate.path;
  return entry;
}

Candidate CandidateSet::unpack(const Entry& entry) const {
  const auto block = net::Ipv4Prefix::containing({entry.address}, entry.length);
  return {.rule = {{block, prefixes_[entry.prefix]},
                   static_cast<net::Forwarding>(entry.forwarding),
                   static_cast<net::Origin>(entry.origin)},
          .source = entry.source,
          .peer = entry.peer,
          .path = entry.path,
          .rank = entry.rank,
          .origin_as = entry.origin_as,
          .tag = entry.tag,
          .tracked = entry.tracked,
          .refusal = static_cast<Refusal>(entry.refusal)};
}

std::optional<Candidate> CandidateSet::insert(const Candidate& candidate) {
  const net::MappingPrefix& mapping_prefix = candidate.rule.binding.mapping_prefix;
  const auto [entry, added] = finger_.insert(key_of(candidate, prefixes_.acquire(mapping_prefix)));
  std::optional<Candidate> replaced;
  if (!added) {
    replaced = unpack(*entry);
    prefixes_.release(entry->prefix);
  } else if (candidate.source == Source::local) {
    ++local_prefixes_[mapping_prefix];
    ++local_lengths_[entry->length];
    ++local_blocks_[candidate.rule.binding.block];
  }
  entry->forwarding = static_cast<std::uint8_t>(candidate.rule.forwarding);
  entry->origin = static_cast<std::uint8_t>(candidate.rule.origin);
  entry->tracked = candidate.tracked;
  entry->refusal = static_cast<std::uint8_t>(candidate.refusal);
  entry->origin_as = candidate.origin_as;
  entry->tag = candidate.tag;
  entry->rank = candidate.rank;
  return replaced;
}

std::optional<Candidate> CandidateSet::erase(const Candidate& key) {
  const auto prefix = prefixes_.find(key.rule.binding.mapping_prefix);
  const auto found = prefix ? entries_.find(key_of(key, *prefix)) : entries_.end();
  if (found == entries_.end()) return std::nullopt;
  const Candidate erased = unpack(*found);
  erase(found);
  return erased;
}

CandidateSet::Entries::iterator CandidateSet::erase(Entries::iterator at) {
  if (at->source == Source::local) {
    --local_lengths_[at->length];
    const auto block = net::Ipv4Prefix::containing({at->address}, at->length);
    if (--local_blocks_[block] == 0) local_blocks_.erase(block);
    if (--local_prefixes_[prefixes_[at->prefix]] == 0) local_prefixes_.erase(prefixes_[at->prefix]);
  }
  prefixes_.release(at->prefix);
  finger_.forget();
  return entries_.erase(at);
}

void CandidateSet::erase_if(Source source, std::uint16_t peer,
                            const std::function<bool(const Candidate&)>& unwanted) {
  for (auto at = entries_.begin(); at != entries_.end();) {
    const bool goes = at->source == source && at->peer == peer && unwanted(unpack(*at));
    at = goes ? erase(at) : std::next(at);
  }
}

void CandidateSet::for_each(const std::function<void(const Candidate&)>& visit) const {
  for (const Entry& entry : entries_) visit(unpack(entry));
}

void CandidateSet::for_each_local(const std::function<void(const Candidate&)>& visit) const {
  for (const auto& [block, count] : local_blocks_) {
    for_each_of(block, [&](const Candidate& each) {
      if (each.source == Source::local) visit(each);
    });
  }
}

bool CandidateSet::inside_local(const net::Binding& binding) const {
  if (!local_prefixes_.contains(binding.mapping_prefix)) return false;
  bool found = false;
  for (unsigned length = 0; length <= binding.block.length() && !found; ++length) {
    if (local_lengths_[length] == 0) continue;
    for_each_of(net::Ipv4Prefix::containing(binding.block.address(), length),
                [&](const Candidate& each) {
                  found |= each.source == Source::local &&
                           each.rule.binding.mapping_prefix == binding.mapping_prefix;
                });
  }
  return found;
}

}  // namespace fourmap::control
