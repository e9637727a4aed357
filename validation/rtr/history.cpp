#include "validation/rtr/history.hpp"

#include <algorithm>

namespace fourmap::validation::rtr {
namespace {

constexpr std::size_t max_deltas = 64;
/// Old deltas go when together they hold more than this and more than the data itself.
constexpr std::size_t changes_always_kept = 100'000;

std::pair<const net::Binding&, net::UnixTime> split(const net::Authorisation& each) {
  return {each.binding, each.expires};
}
std::pair<const net::Roa&, net::UnixTime> split(const net::Roa& each) { return {each, 0}; }

template <class Key, class Item>
std::vector<History::Change<Key>> compare(const std::vector<Item>& before,
                                          const std::vector<Item>& after) {
  std::vector<History::Change<Key>> changes;
  auto old = before.begin();
  auto now = after.begin();
  while (old != before.end() || now != after.end()) {
    const bool in_old =
        now == after.end() || (old != before.end() && split(*old).first <= split(*now).first);
    const bool in_new = !in_old || (now != after.end() && split(*old).first == split(*now).first);
    History::Change<Key> change{split(in_old ? *old : *now).first};
    if (in_old) change.before = split(*old++).second;
    if (in_new) change.after = split(*now++).second;
    if (change.before != change.after) changes.push_back(change);
  }
  return changes;
}

/// RFC 8210 section 5.3: one change for each key, and none where they cancel out.
template <class Key, class Visit>
void for_each_merged(std::vector<History::Change<Key>> changes, Visit visit) {
  std::ranges::stable_sort(changes, {}, &History::Change<Key>::key);
  for (auto at = changes.begin(); at != changes.end();) {
    auto merged = *at;
    while (at != changes.end() && at->key == merged.key) merged.after = at++->after;
    if (merged.before != merged.after) visit(merged);
  }
}

}  // namespace

bool History::update(Payload payload) {
  if (current_) {
    Delta delta{compare<net::Binding>(current_->authorisations, payload.authorisations),
                compare<net::Roa>(current_->roas, payload.roas)};
    if (delta.bindings.empty() && delta.roas.empty()) return false;
    deltas_.push_back(std::move(delta));
    ++position_.serial;
  }
  current_ = std::move(payload);
  answers_.clear();
  trim();
  return true;
}

void History::trim() {
  const std::size_t allowed =
      std::max(changes_always_kept, current_->authorisations.size() + current_->roas.size());
  std::size_t held = 0;
  for (const Delta& delta : deltas_) held += delta.bindings.size() + delta.roas.size();
  while (deltas_.size() > max_deltas || held > allowed) {
    held -= deltas_.front().bindings.size() + deltas_.front().roas.size();
    deltas_.pop_front();
  }
}

net::Bytes History::encode_changes(std::size_t steps, net::rtr::Dialect dialect,
                                   bool with_moas) const {
  Delta all;
  for (std::size_t i = deltas_.size() - steps; i < deltas_.size(); ++i) {
    std::ranges::copy(deltas_[i].roas, std::back_inserter(all.roas));
    if (with_moas) std::ranges::copy(deltas_[i].bindings, std::back_inserter(all.bindings));
  }
  std::vector<net::rtr::RoaRecord> roas;
  for_each_merged(std::move(all.roas), [&](const Change<net::Roa>& change) {
    roas.push_back({change.after != absent, change.key});
  });
  std::vector<net::Authorisation> announced;
  std::vector<net::Authorisation> withdrawn;
  for_each_merged(std::move(all.bindings), [&](const Change<net::Binding>& change) {
    if (change.after == absent) return withdrawn.push_back({change.key});
    // Without an expiry in the PDU, a renewal would be a duplicate announcement.
    if (change.before != absent && dialect.moa.is_draft()) return;
    announced.push_back({change.key, change.after});
  });
  net::Bytes out;
  encode_roas(out, dialect, std::move(roas));
  encode_moas(out, dialect, true, std::move(announced));
  encode_moas(out, dialect, false, std::move(withdrawn));
  return out;
}

std::shared_ptr<const net::Bytes> History::records(std::optional<std::uint32_t> since,
                                                   net::rtr::Dialect dialect, bool with_moas) {
  // Unsigned subtraction is right across a wrap of the serial (RFC 1982).
  const std::uint32_t steps = position_.serial - since.value_or(position_.serial);
  if (!current_ || steps > deltas_.size()) return nullptr;
  auto& shared = answers_[{since, dialect.version, with_moas}];
  if (auto answer = shared.lock()) return answer;

  auto answer = std::make_shared<net::Bytes>();
  if (since) {
    *answer = encode_changes(steps, dialect, with_moas);
  } else {
    std::vector<net::rtr::RoaRecord> roas;
    roas.reserve(current_->roas.size());
    for (const net::Roa& roa : current_->roas) roas.push_back({true, roa});
    encode_roas(*answer, dialect, std::move(roas));
    if (with_moas) encode_moas(*answer, dialect, true, current_->authorisations);
  }
  shared = answer;
  return answer;
}

}  // namespace fourmap::validation::rtr
