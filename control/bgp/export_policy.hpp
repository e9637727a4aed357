// What the peers of one update group are to be told about a block, and with which attributes.
#pragma once

#include "control/bgp/adj_rib_out.hpp"
#include "control/bgp/wire/extension.hpp"

namespace fourmap::control::bgp {

/// All that the UPDATEs for a session and family depend on. Equal ones share an update group.
struct Audience {
  Family family = Family::ipv4;
  Dialect dialect;
  PeerRole role = PeerRole::internal;
  bool reflector_client = false;
  net::IpAddress own_next_hop;
  ExportFilter filter;

  [[nodiscard]] bool originates(const net::Ipv4Prefix& block) const {
    return filter.default_originate && family == Family::ipv4 && block.length() == 0;
  }
  /// Whether the block is worth a look. The policy may still reject it.
  [[nodiscard]] bool permits(const net::Ipv4Prefix& block) const {
    return filter.blocks.permits(block) || originates(block);
  }
  static Audience of(const Rib& rib, const PeerConfig& peer, Family family, const Dialect& dialect,
                     const net::IpAddress& local_address);
  bool operator==(const Audience&) const = default;
};

/// Remembers the paths that it has made, so the RIB must not change while it lives.
class ExportPolicy {
 public:
  /// `name` is a member's, for the log. Nothing is made of the routes of `passed_over`.
  ExportPolicy(Rib& rib, const Audience& audience, std::string_view name, PeerNumber passed_over)
      : rib_(rib), to_(audience), name_(name), passed_over_(passed_over) {}
  ExportPolicy(const ExportPolicy&) = delete;
  ExportPolicy& operator=(const ExportPolicy&) = delete;
  ~ExportPolicy();

  /// Without path identifiers. The paths stay in the store for as long as this policy lives.
  AdvertisedList routes_for(const net::Ipv4Prefix& block, std::span<const Judged> candidates);

 private:
  enum class Kind : std::uint8_t {
    own_rule,        ///< A local block, as a rule.
    passed_rule,     ///< Another PE's rule.
    passed_route,    ///< An IPv4 peer's route.
    restored_route,  ///< Another PE's rule, as an IPv4 route.
    own_blackhole,   ///< A customer's or the operator's, as a rule.
    own_route,       ///< A block from the config, a kernel table or a MOA, or the default route.
  };

  /// All that an outgoing path depends on.
  struct Recipe {
    Kind kind = Kind::own_rule;
    PeerNumber peer = 0;
    PathId path = no_path;
    net::Ipv6Prefix mapping_prefix;
    Tunnel tunnel;
    const Term* term = nullptr;
    bool blackhole = false;

    bool operator==(const Recipe&) const = default;
    template <class H>
    friend H AbslHashValue(H state, const Recipe& recipe) {
      return H::combine(std::move(state), recipe.path, recipe.mapping_prefix);
    }
  };

  void add_rules(std::span<const Judged> all, AdvertisedList& routes);
  void add_rule(const Judged& candidate, AdvertisedList& routes);
  [[nodiscard]] std::optional<Recipe> route_for(const net::Ipv4Prefix& block,
                                                std::span<const Judged> candidates) const;
  void add(Recipe recipe, const Destination& destination, AdvertisedList& routes);
  /// Null if the route is not sent whatever the policy says.
  const Term* term_for(const Recipe& recipe, const Destination& destination);
  [[nodiscard]] net::IpAddress next_hop_for(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Path> make(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> attributes_for(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> own_rule(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> own_blackhole(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> passed_on(const Recipe& recipe) const;
  [[nodiscard]] bool communities_allow(const Attributes& attributes) const;

  Rib& rib_;
  const Audience& to_;
  std::string_view name_;
  PeerNumber passed_over_;
  absl::flat_hash_map<Recipe, PathId> made_;
  absl::flat_hash_map<Recipe, std::optional<PolicyRun>> runs_;
};

}  // namespace fourmap::control::bgp
