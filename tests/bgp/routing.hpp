// The speaker's import and export around the real rule database, with no sockets and no loop.
#pragma once

#include "control/bgp/peering.hpp"

namespace fourmap::control::bgp {

class Routing : dataplane::TableWriter {
 public:
  Routing() { rules.set_policy({.derive_rules = false}); }

  /// Has the peers' routes scanned and judged, and tells the exporter that the workers have them.
  void decide() {
    while (importer.step_urgent() || importer.step_routine()) {
    }
    rules.commit(*this);
    exporter.note(std::exchange(decisions_, {}));
  }
  /// As the scheduler would. False if there is nothing to send.
  bool send_one_step() { return exporter.send_urgent() || exporter.send_routine(); }
  void send_all() {
    do {
      decide();
      while (send_one_step()) {
      }
      rules.commit(*this);
    } while (!decisions_.empty());
  }

  RuleDatabase rules;
  Rib rib{.rules = rules};
  /// The routes that the host was given.
  std::map<net::Ipv4Prefix, std::optional<net::IpAddress>> kernel;
  /// What the host says of a next hop, unless that is on a link.
  std::map<LearntNextHop, Resolution> resolutions;
  Importer importer{rib,
                    [this](auto& prefix, auto& next_hop) {
                      kernel[prefix] = next_hop ? std::optional(next_hop->address) : std::nullopt;
                    },
                    [] {},
                    {.watch = [this](const LearntNextHop& next_hop) {
                      return resolutions.try_emplace(next_hop, Resolution{.link = 1}).first->second;
                    }}};
  Exporter exporter{rib, [] {}};

 private:
  void commit(const dataplane::Batch& /*batch*/) override {}

  std::vector<Decision> decisions_;
  std::shared_ptr<RuleObserver> observer_ = rules.observe(
      [this](const BlockChange& change) { decisions_.push_back(Decision::of(change)); });
};

}  // namespace fourmap::control::bgp
