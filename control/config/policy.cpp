#include "control/config/policy.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

constexpr std::size_t most_policies = 8192;
constexpr std::size_t longest_policy_name = 64;
constexpr std::size_t most_alternatives = 256;

/// An empty list would match everything, which is never what its writer means.
std::vector<config::Value> alternatives(const config::Section& match, std::string_view key,
                                        std::size_t most = most_alternatives) {
  const auto value = match.value(key);
  if (!value) return {};
  std::vector<config::Value> elements = value->elements();
  if (elements.empty()) value->refuse("must not be empty");
  if (elements.size() > most) value->refuse(fmt::format("has more than {} entries", most));
  return elements;
}

template <class T>
std::vector<T> any_one_of(const config::Section& match, std::string_view key,
                          std::size_t most = most_alternatives) {
  std::vector<T> values;
  for (const config::Value& each : alternatives(match, key, most)) values.push_back(each.as<T>());
  return values;
}

Match read_match(const config::Section& section) {
  Match match{.mapping_prefixes = any_one_of<net::Ipv6Prefix>(section, "mapping-prefix"),
              .communities = any_one_of<CommunityPattern>(section, "community"),
              .large_communities = any_one_of<CommunityPattern>(section, "large-community"),
              .as_paths = any_one_of<AsPathPattern>(section, "as-path")};
  if (!std::ranges::all_of(match.large_communities, &CommunityPattern::is_large)) {
    section.refuse("large-community", "needs three numbers, as in 64500:4:6");
  }
  if (const auto family = section.value("family")) {
    match.family = session_families.at(family->one_of({"ipv4", "4map6"}));
  }
  if (section.has("prefix")) {
    match.prefixes.emplace(any_one_of<FilterEntry>(section, "prefix", SIZE_MAX));
  }
  for (const config::Value& each : alternatives(section, "validity")) {
    match.validities.push_back(
        static_cast<Validity>(each.one_of({validity_names.begin(), validity_names.end()})));
  }
  return match;
}

Settings read_settings(const config::Section& section) {
  Settings settings{section.find<std::uint32_t>("local-pref"), section.find<std::uint32_t>("med"),
                    section.number("prepend", 0U, 0, Settings::most_prepends)};
  const auto read = [&](std::string_view key, std::vector<CommunityPattern>& list) {
    if (!section.has(key)) return;
    for (const config::Value& each : section.required(key).elements()) {
      list.push_back(each.as<CommunityPattern>());
      if (&list == &settings.added && !list.back().is_exact()) each.refuse("cannot add a `*`");
      if (list.size() > Settings::most_communities) {
        each.refuse(fmt::format("more than {} communities", Settings::most_communities));
      }
    }
  };
  read("add-communities", settings.added);
  read("add-large-communities", settings.added);
  read("remove-communities", settings.removed);
  read("remove-large-communities", settings.removed);
  return settings;
}

bool read_action(const config::Section& section, std::string_view key) {
  return section.choice(key, true, {{"accept", true}, {"reject", false}});
}

RoutePolicy read_terms(const config::Section& section, const std::string& name) {
  RoutePolicy policy;
  for (const config::Section& each : section.sections("terms")) {
    if (policy.terms.size() == RoutePolicy::most_terms) {
      section.refuse("terms", fmt::format("more than {} terms", RoutePolicy::most_terms));
    }
    const Term& term = policy.terms.emplace_back(
        Term{fmt::format("policy {}, term {}", name, policy.terms.size() + 1),
             read_match(each.section("match")), read_action(each, "action"),
             read_settings(each.section("set"))});
    if (!term.accept && term.settings != Settings{}) {
      each.refuse("set", "has no effect on what is rejected");
    }
    policy.matches_validity |= !term.match.validities.empty();
  }
  policy.terms.push_back(
      {fmt::format("policy {}, default", name), {}, read_action(section, "default")});
  return policy;
}

}  // namespace

Policies read_policies(const config::Section& bgp) {
  Policies policies;
  for (const config::Section& section : bgp.sections("policy")) {
    const auto name = section.get<std::string>("name");
    if (name.empty() || name.size() > longest_policy_name || net::printable(name) != name) {
      section.refuse("name", "must be 1 to 64 printable ASCII characters");
    }
    if (policies.contains(name)) section.refuse("name", "another policy has this name");
    if (policies.size() == most_policies) {
      section.refuse("name", fmt::format("more than {} policies", most_policies));
    }
    policies[name] = {std::make_shared<const RoutePolicy>(read_terms(section, name))};
  }
  return policies;
}

PolicyRef find_policy(const config::Section& peer, std::string_view key, const Policies& policies) {
  const auto name = peer.find<std::string>(key);
  if (!name) return {};
  const auto found = policies.find(*name);
  if (found == policies.end()) {
    peer.refuse(key, fmt::format("no [[bgp.policy]] has the name \"{}\"", net::printable(*name)));
  }
  return found->second;
}

}  // namespace fourmap::control::bgp
