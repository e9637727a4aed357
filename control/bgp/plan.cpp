#include "control/bgp/plan.hpp"

#include <map>

namespace fourmap::control::bgp {
namespace {

using Keys = std::vector<std::string_view>;

template <class T>
auto key_lister(Keys& keys, const T& running, const T& wanted) {
  return [&](std::string_view key, auto T::* field) {
    if (running.*field != wanted.*field) keys.push_back(key);
  };
}

Keys changed_keys(const Identity& running, const Identity& wanted) {
  Keys keys;
  const auto add = key_lister(keys, running, wanted);
  add("bgp.asn", &Identity::asn);
  add("bgp.router-id", &Identity::router_id);
  add("bgp.cluster-id", &Identity::cluster_id);
  const auto add_number = key_lister(keys, running.numbers, wanted.numbers);
  add_number("bgp.safi", &Numbers::safi);
  add_number("bgp.tunnel-type", &Numbers::tunnel_type);
  return keys;
}

void add_changed_keys(Keys& keys, const SessionConfig& running, const SessionConfig& wanted) {
  const auto add = key_lister(keys, running, wanted);
  add("port", &SessionConfig::port);
  add("asn", &SessionConfig::asn);
  add("local-address", &SessionConfig::local_address);
  add("families", &SessionConfig::families);
  add("role", &SessionConfig::role);
  add("passive", &SessionConfig::passive);
  add("password", &SessionConfig::password);
  add("ttl-security", &SessionConfig::ttl_security);
  add("hold-time", &SessionConfig::hold_time);
  add("add-path", &SessionConfig::add_path);
  add("reflector-client", &SessionConfig::reflector_client);
  add("enforce-first-as", &SessionConfig::enforce_first_as);
  add("graceful-restart", &SessionConfig::graceful_restart);
  add("restart-time", &SessionConfig::restart_time);
  add("next-hop", &SessionConfig::next_hop);
  if (running.mapping && wanted.mapping) {
    const auto add_mapping = key_lister(keys, *running.mapping, *wanted.mapping);
    add_mapping("mapping-prefix", &Mapping::prefix);
    add_mapping("forwarding", &Mapping::forwarding);
  } else {
    add("map-routes", &SessionConfig::mapping);
  }
}

}  // namespace

Result<std::vector<SessionChange>> plan_sessions(const Config& running, const Config& wanted) {
  if (wanted.listen != running.listen) {
    return fail("bgp.listen and bgp.port cannot change without a restart");
  }
  using enum SessionChange::Action;
  std::map<ScopedAddress, const PeerConfig*> unmatched;
  for (const PeerConfig& peer : running.peers) unmatched[peer.session.scoped_address()] = &peer;
  std::vector<SessionChange> changes;
  for (const PeerConfig& peer : wanted.peers) {
    SessionChange change{peer.name, peer.session.scoped_address()};
    if (const auto matched = unmatched.extract(change.address)) {
      const PeerConfig& before = *matched.mapped();
      if (before.session != peer.session || running.identity != wanted.identity) {
        change.action = reset;
        change.keys = changed_keys(running.identity, wanted.identity);
        add_changed_keys(change.keys, before.session, peer.session);
      } else if (before.shutdown.has_value() != peer.shutdown.has_value()) {
        change.action = peer.shutdown ? shut_down : enable;
      } else {
        continue;
      }
    }
    changes.push_back(std::move(change));
  }
  for (const auto& [address, peer] : unmatched) changes.push_back({peer->name, address, remove});
  return changes;
}

}  // namespace fourmap::control::bgp
