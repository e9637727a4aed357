#include "control/rules/candidate_set.hpp"

namespace fourmap::control {

bool CandidateSet::is_own(const Candidate& candidate) {
  return candidate.source == Source::local &&
         (candidate.peer == 0 || candidate.rule.origin == net::Origin::local);
}

bool CandidateSet::same_proposer(const Entry& entry, const Candidate& key) const {
  const Common& common = commons_[entry.common];
  return common.source == key.source && common.peer == key.peer;
}

bool CandidateSet::same_identity(const Entry& entry, const Candidate& key) const {
  return entry.path == key.path && same_proposer(entry, key) &&
         commons_[entry.common].rule.binding.mapping_prefix == key.rule.binding.mapping_prefix;
}

void CandidateSet::count(const Candidate& candidate, int change) {
  const auto& [block, mapping_prefix] = candidate.rule.binding;
  const std::pair key{candidate.source, candidate.peer};
  Proposer& proposer = proposers_[key];
  if (change > 0) proposer.blocks.add(block);
  proposer.candidates += change;
  if (proposer.candidates == 0) proposers_.erase(key);

  const auto tally = [change](auto& counts, const auto& counted) {
    const int left = counts[counted] += change;
    if (left == 0) counts.erase(counted);
  };
  if (candidate.blackhole) tally(blackholes_, block);
  if (candidate.source != Source::local) return;
  tally(local_prefixes_, mapping_prefix);
  if (is_own(candidate)) tally(own_, block);
  if (candidate.tracked) tally(tracked_, block);
}

std::optional<Candidate> CandidateSet::insert(const Candidate& candidate) {
  const net::Ipv4Prefix& block = candidate.rule.binding.block;
  Common common{candidate};
  common.rule.binding.block = {};
  common.path = 0;
  const Entry entry{commons_.acquire(common), candidate.path};
  count(candidate, 1);
  Entry* const known =
      entries_.find_if(block, [&](const Entry& each) { return same_identity(each, candidate); });
  if (known == nullptr) {
    entries_.add(block, entry);
    return std::nullopt;
  }
  const Candidate replaced = unpack(block, *known);
  commons_.release(std::exchange(*known, entry).common);
  count(replaced, -1);
  return replaced;
}

std::optional<Candidate> CandidateSet::erase(const Candidate& key) {
  const net::Ipv4Prefix& block = key.rule.binding.block;
  std::optional<Entry> gone;
  entries_.erase_if(block, [&](const Entry& each) {
    if (!same_identity(each, key)) return false;
    gone = each;
    return true;
  });
  if (!gone) return std::nullopt;
  const Candidate erased = unpack(block, *gone);
  commons_.release(gone->common);
  count(erased, -1);
  return erased;
}

CandidateSet::Cursor CandidateSet::next_of(Source source, std::uint16_t peer,
                                           const Cursor& after) const {
  const auto found = proposers_.find(std::pair(source, peer));
  return found == proposers_.end() ? std::nullopt : found->second.blocks.next(entries_, after);
}

bool CandidateSet::has_room(const Candidate& candidate, std::size_t most) const {
  std::size_t others = 0;
  entries_.for_each_of(candidate.rule.binding.block, [&](const Entry& each) {
    if (same_proposer(each, candidate) && !same_identity(each, candidate)) ++others;
  });
  return others < most;
}

bool CandidateSet::inside_local(const net::Binding& binding) const {
  if (!local_prefixes_.contains(binding.mapping_prefix)) return false;
  bool found = false;
  entries_.for_each_covering(binding.block, [&](const net::Ipv4Prefix&, const Entry& entry) {
    const Common& common = commons_[entry.common];
    found |= common.source == Source::local &&
             common.rule.binding.mapping_prefix == binding.mapping_prefix;
  });
  return found;
}

}  // namespace fourmap::control
