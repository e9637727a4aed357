// What one peer is to be told about a block, and with which attributes.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/extension.hpp"

namespace fourmap::control::bgp {

/// The session that routes are sent on.
struct Audience {
  const Neighbour& neighbour;
  Dialect dialect;
  net::IpAddress local_address;
};

/// Remembers the paths that it has made, so the RIB must not change while it lives.
class ExportPolicy {
 public:
  ExportPolicy(Rib& rib, const Audience& audience) : rib_(rib), to_(audience) {}
  ExportPolicy(const ExportPolicy&) = delete;
  ExportPolicy& operator=(const ExportPolicy&) = delete;
  ~ExportPolicy();

  /// Appends the paths to announce. They stay in the store for as long as this policy lives.
  void paths_for(const net::Ipv4Prefix& block, Family family, std::vector<PathId>& paths);

 private:
  enum class Kind : std::uint8_t {
    own_rule,        ///< A local block, as a rule.
    passed_rule,     ///< Another PE's rule.
    passed_route,    ///< An IPv4 peer's route.
    restored_route,  ///< Another PE's rule, as an IPv4 route.
    own_route,       ///< A block from the config, a kernel table or a MOA, as an IPv4 route.
  };

  /// All that an outgoing path depends on.
  struct Recipe {
    Kind kind = Kind::own_rule;
    PeerNumber peer = 0;
    PathId path = no_path;
    net::Ipv6Prefix mapping_prefix;
    Tunnel tunnel;

    bool operator==(const Recipe&) const = default;
    template <class H>
    friend H AbslHashValue(H state, const Recipe& recipe) {
      return H::combine(std::move(state), recipe.path, recipe.mapping_prefix);
    }
  };

  void add_rules(std::vector<Judged>& candidates, std::vector<PathId>& paths);
  void add_rule(const Judged& candidate, std::vector<PathId>& paths);
  [[nodiscard]] std::optional<Recipe> route_for(const net::Ipv4Prefix& block,
                                                std::span<const Judged> candidates) const;
  void add(const Recipe& recipe, std::vector<PathId>& paths);
  [[nodiscard]] std::optional<Path> make(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> attributes_for(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> own_rule(const Recipe& recipe) const;
  [[nodiscard]] std::optional<Attributes> passed_on(const Recipe& recipe) const;
  [[nodiscard]] bool communities_allow(const Attributes& attributes) const;
  [[nodiscard]] net::IpAddress own_next_hop(Family family) const;

  Rib& rib_;
  const Audience& to_;
  absl::flat_hash_map<Recipe, PathId> made_;
};

}  // namespace fourmap::control::bgp
