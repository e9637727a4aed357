#include "control/bgp/exporter.hpp"

#include <absl/container/inlined_vector.h>

#include <algorithm>

namespace fourmap::control::bgp {

Exporter::Exporter(Rib& rib, const Audience& audience, Family family)
    : rib_(rib), audience_(audience), family_(family) {
  review();
}

Exporter::~Exporter() {
  for (const auto& [block, sent] : sent_) rib_.paths.release(sent.path);
}

void Exporter::rules_changed(const net::Ipv4Prefix& block, std::span<const Judged> candidates) {
  if (silent_ && sent_.empty()) return;
  // While a peer loads its table, nearly every change is its own.
  const auto from_others = [&](const Judged& candidate) {
    return candidate.source != Source::bgp || candidate.peer != audience_.neighbour.number;
  };
  if (family_ == Family::ipv4 || std::ranges::any_of(candidates, from_others) ||
      sent_.contains(block)) {
    changed_.insert(block);
  }
}

void Exporter::route_changed(const net::Ipv4Prefix& prefix) {
  if (family_ == Family::ipv4) rules_changed(prefix, {});
}

void Exporter::review() {
  silent_ = audience_.neighbour.config.export_filter.permits_nothing();
  walking_ = !silent_ || !sent_.empty();
  walked_to_.reset();
}

void Exporter::refresh() {
  review();
  resending_ = walking_;
}

std::optional<net::Ipv4Prefix> Exporter::step_walk() {
  std::optional<net::Ipv4Prefix> next = rib_.rules.next_block(walked_to_);
  if (family_ == Family::ipv4) {
    const auto route =
        walked_to_ ? rib_.ipv4.upper_bound({*walked_to_, 0xffff}) : rib_.ipv4.begin();
    if (route != rib_.ipv4.end() && (!next || route->first.prefix < *next)) {
      next = route->first.prefix;
    }
  }
  walked_to_ = next;
  walking_ = next.has_value();
  resending_ &= walking_;
  return next;
}

std::size_t Exporter::produce(net::Bytes& out, std::size_t block_limit) {
  ExportPolicy policy(rib_, audience_);
  Outgoing outgoing;
  std::vector<PathId> wanted;
  // A block is looked at once in a call: its announcements and withdrawals are sent out of order.
  const bool walk = changed_.empty();
  for (std::size_t done = 0; done < block_limit && (walk ? walking_ : !changed_.empty()); ++done) {
    const auto block = walk ? step_walk() : changed_.extract(changed_.begin()).value();
    if (!block) break;
    wanted.clear();
    policy.paths_for(*block, family_, wanted);
    bring_up_to_date(*block, wanted, walk && resending_, outgoing);
  }

  // Announcements go first, so that a block that moves is never without a rule.
  std::size_t messages = 0;
  for (auto& [id, nlri] : outgoing.announced) {
    const Path& path = rib_.paths[id];
    messages += encode_announcements(out, {family_, std::move(nlri), path.next_hop},
                                     path.attributes, audience_.dialect);
  }
  return messages +
         encode_withdrawals(out, {family_, std::move(outgoing.withdrawn)}, audience_.dialect);
}

void Exporter::bring_up_to_date(const net::Ipv4Prefix& block, std::vector<PathId>& wanted,
                                bool resend, Outgoing& outgoing) {
  const auto nlri_of = [&](const Sent& sent) {
    return Nlri{block, rib_.paths[sent.path].mapping_prefix, sent.path_id};
  };
  absl::InlinedVector<Sent, 4> obsolete;
  std::uint32_t highest_id = 0;
  for (auto at = sent_.lower_bound(block); at != sent_.end() && at->first == block;) {
    const Sent sent = at->second;
    highest_id = std::max(highest_id, sent.path_id);
    if (std::erase(wanted, sent.path) == 0) {
      obsolete.push_back(sent);
      at = sent_.erase(at);
      continue;
    }
    if (resend) outgoing.announced[sent.path].push_back(nlri_of(sent));
    ++at;
  }

  for (const PathId path : wanted) {
    // A new path replaces an obsolete one of the same NLRI, which then needs no withdrawal.
    auto* const replaced = std::ranges::find_if(obsolete, [&](const Sent& old) {
      return rib_.paths[old.path].mapping_prefix == rib_.paths[path].mapping_prefix;
    });
    const Sent sent{path, replaced == obsolete.end() ? ++highest_id : replaced->path_id};
    if (replaced != obsolete.end()) {
      rib_.paths.release(replaced->path);
      obsolete.erase(replaced);
    }
    rib_.paths.retain(path);
    sent_.emplace(block, sent);
    outgoing.announced[path].push_back(nlri_of(sent));
  }
  for (const Sent& sent : obsolete) {
    outgoing.withdrawn.push_back(nlri_of(sent));
    rib_.paths.release(sent.path);
  }
}

}  // namespace fourmap::control::bgp
