#include "control/bgp/policy.hpp"

#include <re2/re2.h>

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

/// Leaves room in an attribute's length field for all that a term can add.
constexpr std::size_t largest_changeable = 63'000;

bool unlisted_or(const auto& list, const auto& test) {
  return list.empty() || std::ranges::any_of(list, test);
}

bool destination_matches(const Match& match, const Destination& to) {
  const auto covers = [&](const net::Ipv6Prefix& range) {
    return to.mapping_prefix && range.covers(to.mapping_prefix->prefix());
  };
  return unlisted_or(match.mapping_prefixes, covers) &&
         unlisted_or(match.validities, [&](Validity each) { return each == to.validity; }) &&
         (!match.prefixes || match.prefixes->permits(to.block));
}

/// False if there is no first AS.
bool repeat_first_as(Attributes& attributes, unsigned times) {
  const auto first = attributes.as_path().neighbour();
  for (unsigned left = times; first && left > 0; --left) {
    attributes.set(Attribute::as_path, attributes.as_path().prepended(*first));
  }
  return first.has_value();
}

}  // namespace

Result<AsPathPattern> AsPathPattern::parse(std::string_view text) {
  if (text.size() > longest) return fail("is longer than {} characters", longest);
  std::string expanded;
  for (const char letter : text) {
    letter == '_' ? expanded += "(?:^|$|[ ,{}])" : expanded += letter;
  }
  AsPathPattern pattern;
  pattern.expression_ = std::make_shared<const RE2>(expanded, RE2::Quiet);
  if (pattern.expression_->ok()) return pattern;
  const std::string& error = pattern.expression_->error();
  return fail("'{}' is not a regular expression: {}", net::printable(text),
              error.substr(0, error.find(':')));
}

bool AsPathPattern::matches(std::string_view path) const {
  return RE2::PartialMatch({path.data(), path.size()}, *expression_);
}

bool AsPathPattern::operator==(const AsPathPattern& other) const {
  return expression_->pattern() == other.expression_->pattern();
}

bool Settings::apply(Attributes& attributes) const {
  if (attributes.wire().size() > largest_changeable) return false;
  const bool repeated = repeat_first_as(attributes, prepend);
  auto carried = removed.empty() && prepend == 0 ? std::nullopt : AttrSet::read(attributes);
  if (carried) {
    // Inside an AS a rule's own path is empty, and must stay so.
    if (!repeated) repeat_first_as(carried->attributes, prepend);
    for (const CommunityPattern& each : removed) each.remove_from(carried->attributes);
    if (!carried->write(attributes)) return false;
  }
  for (const CommunityPattern& each : removed) each.remove_from(attributes);
  for (const CommunityPattern& each : added) each.add_to(attributes);
  if (local_pref) attributes.set_number(Attribute::local_pref, *local_pref);
  if (med) attributes.set_number(Attribute::med, *med);
  return true;
}

PolicyRun::PolicyRun(const RoutePolicy& policy, Family family, Attributes attributes)
    : policy_(&policy),
      family_(family),
      attributes_(std::move(attributes)),
      path_matches_(policy.terms.size()) {
  if (family != Family::mapping) return;
  if (auto carried = AttrSet::read(attributes_)) carried_ = std::move(carried->attributes);
}

void PolicyRun::add_communities_of(const Attributes& rule) {
  carried_ = rule;
  carried_.erase(Attribute::as_path);
}

bool PolicyRun::path_matches(const Match& match) {
  const auto carries = [this](const CommunityPattern& pattern) {
    return pattern.found_in(attributes_) || pattern.found_in(carried_);
  };
  const auto fits_path = [this](const AsPathPattern& pattern) {
    if (!path_text_) {
      path_text_ = AsPath(attributes_.as_path().followed_by(carried_.as_path())).to_string();
    }
    return pattern.matches(*path_text_);
  };
  return match.family.value_or(family_) == family_ && unlisted_or(match.communities, carries) &&
         unlisted_or(match.large_communities, carries) && unlisted_or(match.as_paths, fits_path);
}

const Term& PolicyRun::term_for(const Destination& destination) {
  const std::vector<Term>& terms = policy_->terms;
  for (std::size_t i = 0; i + 1 < terms.size(); ++i) {
    std::optional<bool>& known = path_matches_[i];
    if (known == false || !destination_matches(terms[i].match, destination)) continue;
    if (!known) known = path_matches(terms[i].match);
    if (*known) return terms[i];
  }
  return terms.back();
}

}  // namespace fourmap::control::bgp
