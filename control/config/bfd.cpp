#include "control/config/bfd.hpp"

#include "control/config/own_address.hpp"

namespace fourmap::control::bfd {
namespace {

using config::Section;

Timers read_timers(const Section& section) {
  Timers timers;
  timers.interval =
      std::chrono::milliseconds(section.number("interval-ms", timers.interval.count(), 10, 60'000));
  timers.multiplier = section.number("multiplier", timers.multiplier, 1, 255);
  return timers;
}

/// Keeps all sessions within the limits, and blames the one that goes past them.
class SessionList {
 public:
  /// The session for `neighbour` if there is one yet.
  [[nodiscard]] const SessionConfig* find(const Neighbour& neighbour) const {
    const auto found = config_.find(neighbour);
    return found == config_.end() ? nullptr : &found->second;
  }

  void set(const Neighbour& neighbour, const SessionConfig& session, const Section& section,
           std::string_view key) {
    if (const SessionConfig* known = find(neighbour)) packets_per_second_ -= rate_of(*known);
    packets_per_second_ += rate_of(session);
    config_[neighbour] = session;
    if (config_.size() > session_limit) {
      section.refuse(key, fmt::format("more than {} BFD sessions", session_limit));
    }
    if (packets_per_second_ > packets_per_second_limit) {
      section.refuse(key, fmt::format("the BFD sessions would send more than {} packets a second",
                                      packets_per_second_limit));
    }
  }

  [[nodiscard]] const Config& config() const { return config_; }

 private:
  static std::int64_t rate_of(const SessionConfig& session) {
    return std::chrono::seconds(1) / session.options.timers.interval;
  }

  Config config_;
  std::int64_t packets_per_second_ = 0;
};

void add_watched_peer(SessionList& list, const Section& section, const bgp::PeerConfig& peer) {
  const Neighbour neighbour{peer.session.address, peer.session.interface};
  if (!neighbour.interface.empty() && peer.bfd->multihop == true) {
    section.refuse("bfd", "a link-local peer is one hop away, so leave out multihop");
  }
  SessionConfig session{*peer.bfd, peer.session.local_address, peer.name};
  const auto is_unspecified = []<class T>(const T& address) { return address == T{}; };
  if (session.local_address && std::visit(is_unspecified, *session.local_address)) {
    session.local_address.reset();
  }
  list.set(neighbour, session, section, "bfd");
}

void add_next_hop(SessionList& list, const Section& section) {
  const Neighbour neighbour = read_neighbour(section.required("address"));
  SessionConfig session{.options = {read_timers(section), false}, .next_hop = true};
  if (const auto local = section.value("local-address")) {
    session.local_address = config::own_address<net::IpAddress>(*local, config::Scope::link);
    if (session.local_address->index() != neighbour.address.index()) {
      local->refuse("is not of the same IP version as the next hop's address");
    }
  }
  if (const SessionConfig* known = list.find(neighbour)) {
    if (known->next_hop) section.refuse("address", "this next hop is listed twice");
    if (known->options.multihop == true ||
        (session.local_address && session.local_address != known->local_address)) {
      section.refuse("address", fmt::format("it shares its session with BGP peer {}, which must "
                                            "be single hop and have the same local-address",
                                            known->peer));
    }
    session.peer = known->peer;
    session.local_address = known->local_address;
    // RFC 5882 section 4.1: the timers that detect a failure sooner.
    Timers& timers = session.options.timers;
    timers.interval = std::min(timers.interval, known->options.timers.interval);
    timers.multiplier = std::min(timers.multiplier, known->options.timers.multiplier);
  }
  list.set(neighbour, session, section, "address");
}

/// The `bfd` key of a port, or of one of its next hops.
void check_port_route(const SessionList& list, const Section& section,
                      const dataplane::PortOptions& port) {
  const auto value = section.value("bfd");
  if (!value) return;
  const SessionConfig* session = list.find(read_neighbour(*value));
  if (session == nullptr || !session->next_hop) {
    value->refuse("no [[bfd.next-hop]] has this address");
  }
  if (port.interface.empty() && port.tap.empty()) {
    value->refuse("BFD runs through Linux, so the port needs `tap`");
  }
}

}  // namespace

Neighbour read_neighbour(const config::Value& value) {
  const auto [address, interface] = value.as<bgp::ScopedAddress>();
  if (const auto cause = why_unusable(address, config::Scope::link)) value.refuse(*cause);
  return {address, interface};
}

std::optional<Options> read_options(const Section& peer) {
  const auto value = peer.value("bfd");
  if (!value) return std::nullopt;
  if (value->is_boolean()) return value->as<bool>() ? std::optional(Options{}) : std::nullopt;
  if (!value->is_table()) {
    value->refuse("must be true, false, or a table such as { interval-ms = 50, multiplier = 3 }");
  }
  const Section section = peer.section("bfd");
  return Options{read_timers(section), section.find<bool>("multihop")};
}

Config read_config(const Section& root, const host::Config& host,
                   const std::optional<bgp::Config>& bgp) {
  SessionList list;
  if (bgp) {
    const std::vector<Section> sections = root.section("bgp").sections("peer");
    for (std::size_t i = 0; i < bgp->peers.size(); ++i) {
      if (bgp->peers[i].bfd) add_watched_peer(list, sections.at(i), bgp->peers[i]);
    }
  }
  for (const Section& each : root.section("bfd").sections("next-hop")) add_next_hop(list, each);
  const std::vector<Section> ports = root.sections("port");
  for (std::size_t i = 0; i < ports.size(); ++i) {
    const dataplane::PortOptions& port = host.dataplane.ports.at(i);
    check_port_route(list, ports[i], port);
    for (const Section& each : ports[i].sections("next-hop")) check_port_route(list, each, port);
  }
  return list.config();
}

}  // namespace fourmap::control::bfd
