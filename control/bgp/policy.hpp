// Named routing policies: what their terms match, and what they change. docs/policy.md is the
// manual. A policy never changes once it is read, so configs and peers share it.
#pragma once

#include "control/bgp/community.hpp"
#include "control/bgp/filter.hpp"
#include "control/bgp/wire/extension.hpp"
#include "control/rules/candidate.hpp"

namespace re2 {
class RE2;
}

namespace fourmap::control::bgp {

/// A regular expression over the text of a path. `_` is the border of an AS number.
class AsPathPattern {
 public:
  static constexpr std::size_t longest = 1024;

  static Result<AsPathPattern> parse(std::string_view text);
  [[nodiscard]] bool matches(std::string_view path) const;
  bool operator==(const AsPathPattern& other) const;

 private:
  std::shared_ptr<const re2::RE2> expression_;
};

/// A term needs one match in each list that is not empty.
struct Match {
  std::optional<Family> family;
  std::optional<PrefixFilter> prefixes;
  std::vector<net::Ipv6Prefix> mapping_prefixes;
  std::vector<Validity> validities;
  std::vector<CommunityPattern> communities;
  std::vector<CommunityPattern> large_communities;
  std::vector<AsPathPattern> as_paths;

  bool operator==(const Match&) const = default;
};

struct Settings {
  static constexpr std::size_t most_communities = 64;
  static constexpr unsigned most_prepends = 16;

  std::optional<std::uint32_t> local_pref;
  std::optional<std::uint32_t> med;
  unsigned prepend = 0;
  std::vector<CommunityPattern> removed;
  std::vector<CommunityPattern> added;

  /// False if the attributes are too large to take more.
  [[nodiscard]] bool apply(Attributes& attributes) const;
  bool operator==(const Settings&) const = default;
};

struct Term {
  /// As in `policy backup, term 2`.
  std::string name;
  Match match;
  bool accept = true;
  Settings settings;

  bool operator==(const Term&) const = default;
};

struct RoutePolicy {
  static constexpr std::size_t most_terms = 256;

  /// The last is the policy's default, and matches everything.
  std::vector<Term> terms;
  bool matches_validity = false;

  bool operator==(const RoutePolicy&) const = default;
};

/// A peer's policy, or none.
struct PolicyRef : std::shared_ptr<const RoutePolicy> {
  bool operator==(const PolicyRef& other) const {
    return get() == other.get() || (get() != nullptr && other.get() != nullptr && **this == *other);
  }
  /// How many times more a route costs than it does with no policy.
  [[nodiscard]] std::size_t cost() const {
    return get() == nullptr ? 1 : 1 + get()->terms.size() / 8;
  }
};

/// What a term can match besides the attributes. An IPv4 route has the mapping prefix and the
/// validity of the rule that it becomes or comes from, if there is one.
struct Destination {
  net::Ipv4Prefix block;
  std::optional<net::MappingPrefix> mapping_prefix;
  std::optional<Validity> validity;
};

/// A policy at work on the routes that share one set of attributes, which it reads only once. For a
/// rule, the path and the communities in ATTR_SET count too.
class PolicyRun {
 public:
  PolicyRun(const RoutePolicy& policy, Family family, Attributes attributes);

  /// For a route that is restored from this rule.
  void add_communities_of(const Attributes& rule);
  /// The first that matches.
  const Term& term_for(const Destination& destination);

 private:
  bool path_matches(const Match& match);

  const RoutePolicy* policy_;
  Family family_;
  Attributes attributes_;
  Attributes carried_;
  std::optional<std::string> path_text_;
  std::vector<std::optional<bool>> path_matches_;  ///< By term.
};

}  // namespace fourmap::control::bgp
