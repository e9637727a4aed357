#include "control/bgp/import_policy.hpp"

#include <algorithm>

#include "control/bgp/decision.hpp"
#include "control/bgp/restore.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control::bgp {

ImportPolicy::ImportPolicy(Rib& rib, const Neighbour& from, Family family, PathId path)
    : rib_(rib),
      from_(from),
      filter_(from.config.import_filter),
      family_(family),
      received_(rib.as_received(path)),
      attributes_(rib.paths[received_].attributes),
      carried_(family == Family::mapping ? AttrSet::read(attributes_) : std::nullopt),
      loop_(find_loop()),
      has_rejected_community_(std::ranges::any_of(filter_.rejected_communities, [&](auto each) {
        return attributes_.lists(Attribute::communities, each.value);
      })) {
  rib_.paths.retain(received_);
  if (filter_.policy.get() != nullptr) run_.emplace(*filter_.policy, family, attributes_);
}

ImportPolicy::~ImportPolicy() {
  for (const auto& [term, path] : made_) {
    if (path != no_path) rib_.paths.release(path);
  }
  rib_.paths.release(received_);
}

std::string_view ImportPolicy::find_loop() const {
  const Identity& self = rib_.config.identity;
  const AsPath path = attributes_.as_path();
  if (path.contains(self.asn)) return "our AS is in its path";
  if (attributes_.number(Attribute::originator_id) == self.router_id.value) {
    return "we are its originator";
  }
  if (attributes_.lists(Attribute::cluster_list, self.cluster_id.value)) {
    return "our cluster has reflected it";
  }
  if (family_ == Family::ipv4 &&
      attributes_.lists(Attribute::large_communities, restored_mark(self.asn))) {
    return "a PE of our AS made it from a rule";
  }
  if (carried_ && (carried_->attributes.as_path().contains(self.asn) ||
                   (!path.empty() && carried_->origin_as == self.asn))) {
    return "our AS is in its ATTR_SET";
  }
  return {};
}

/// One inside an ATTR_SET does not count: no PE has checked who sent that.
bool ImportPolicy::asks_for_blackhole(const net::Ipv4Prefix& block, PathId path) const {
  return filter_.blackhole && block.length() == net::Ipv4Address::bits &&
         (family_ == Family::mapping || from_.config.session.mapping) &&
         rib_.paths[path].attributes.lists(Attribute::communities, Community::blackhole);
}

std::string_view ImportPolicy::refusing_filter(const Destination& to) const {
  if (has_rejected_community_) return "reject-communities";
  // A blackhole counts only inside a route that has passed the filter, which need not admit hosts.
  if (!filter_.blocks.permits(to.block) && !asks_for_blackhole(to.block, received_))
    return "import";
  if (family_ == Family::ipv4) {
    // Draft section 7.1: the operator's own blocks must not come back from the Internet.
    const bool external = from_.config.session.role == PeerRole::external;
    return external && rib_.config.own_blocks.permits(to.block) ? "it is one of our own blocks"
                                                                : "";
  }
  const auto covers = [&](const auto& range) { return range.covers(to.mapping_prefix->prefix()); };
  const auto& ranges = filter_.mapping_prefixes;
  return ranges.empty() || std::ranges::any_of(ranges, covers) ? "" : "import-mapping-prefixes";
}

Admission ImportPolicy::admit(const net::Ipv4Prefix& block,
                              std::optional<net::MappingPrefix> mapping_prefix) {
  if (!loop_.empty()) return {Refusal::looped, loop_, received_};
  const auto& mapping = from_.config.session.mapping;
  if (family_ == Family::ipv4 && mapping) mapping_prefix = mapping->prefix;
  Destination to{block, mapping_prefix};
  if (const auto key = refusing_filter(to); !key.empty())
    return {Refusal::filtered, key, received_};

  const Term* term = nullptr;
  if (run_) {
    if (mapping_prefix && filter_.policy->matches_validity) {
      to.validity = rib_.rules.validator().check({{block, *mapping_prefix}}).validity;
    }
    term = &run_->term_for(to);
    if (!term->accept) return {Refusal::filtered, term->name, received_};
  }
  const PathId path = changed_by(term);
  if (path == no_path) return {Refusal::filtered, "it is too large for its policy", received_};
  const bool blackhole = asks_for_blackhole(block, path);
  if (!blackhole && asks_for_blackhole(block, received_) && !filter_.blocks.permits(block)) {
    return {Refusal::filtered, "import", received_};
  }
  return {Refusal::none, term != nullptr ? term->name : std::string_view(), path, blackhole};
}

PathId ImportPolicy::changed_by(const Term* term) {
  for (const auto& [known, path] : made_) {
    if (known == term) return path;
  }
  const auto is_draining = [](const Attributes& attributes) {
    return attributes.lists(Attribute::communities, Community::graceful_shutdown);
  };
  const bool draining = is_draining(attributes_) || (carried_ && is_draining(carried_->attributes));
  const bool sets = term != nullptr && term->settings != Settings{};
  if (!filter_.local_pref && !sets && !draining) {
    rib_.paths.retain(received_);
    return made_.emplace_back(term, received_).second;
  }
  Path path = rib_.paths[received_];
  path.received = received_;
  if (filter_.local_pref) path.attributes.set_number(Attribute::local_pref, *filter_.local_pref);
  const bool changed = !sets || term->settings.apply(path.attributes);
  // RFC 8326 section 4.1. It comes last, or a preferred link could never be drained.
  if (draining) path.attributes.set_number(Attribute::local_pref, 0);
  return made_.emplace_back(term, changed ? rib_.paths.acquire(std::move(path)) : no_path).second;
}

void ImportPolicy::judge(Candidate& rule) {
  const Admission admission = admit(rule.rule.binding.block, rule.rule.binding.mapping_prefix);
  if (!last_judged_ || admission.path != last_judged_->tag) {
    const Attributes& attributes = rib_.paths[admission.path].attributes;
    const auto changed = admission.path == received_ ? std::nullopt : AttrSet::read(attributes);
    const auto& carried = changed ? changed : carried_;
    const AsPath own = attributes.as_path();
    const AsPath inner = carried ? carried->attributes.as_path() : AsPath();
    last_judged_ = Candidate{
        .rule = rule.rule,
        .rank = rank_of(attributes, rule.rule.origin, inner.length()),
        // A path that ends in a set has no origin, and no ROA can name it (RFC 6811 section 2).
        .origin_as = own.empty() ? rib_.config.identity.asn : own.origin().value_or(0),
        .tag = admission.path,
        .med = med_of(attributes, own.empty() ? inner : own),
        .speaker = std::uint64_t{own.neighbour().value_or(0)} << 32 |
                   attributes.number(Attribute::originator_id).value_or(from_.identifier.value)};
  }
  rule.refusal = admission.refusal;
  rule.rank = last_judged_->rank;
  rule.origin_as = last_judged_->origin_as;
  rule.tag = last_judged_->tag;
  rule.med = last_judged_->med;
  rule.blackhole = admission.blackhole;
  rule.speaker = last_judged_->speaker;
}

}  // namespace fourmap::control::bgp
