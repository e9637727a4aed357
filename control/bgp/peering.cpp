#include "control/bgp/peering.hpp"

#include <algorithm>

#include "io/log.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

/// How long a peer that has come back may take to send its End-of-RIB.
constexpr auto stale_time = 6min;
constexpr std::size_t logged_octets = 512;

Neighbour& add_neighbour(Rib& rib, const PeerConfig& config) {
  PeerNumber number = 1;
  for (auto at = rib.neighbours.begin(); at != rib.neighbours.end() && at->first == number; ++at) {
    ++number;
  }
  return rib.neighbours[number] = {number, config};
}

std::string first_routes(const Update& update) {
  for (const auto* lists : {&update.announced, &update.withdrawn}) {
    for (const Routes& routes : *lists) {
      if (routes.nlri.empty()) continue;
      const Nlri& first = routes.nlri.front();
      std::string text = first.ipv4.to_string();
      if (routes.family == Family::mapping) text += fmt::format(" in {}", first.ipv6);
      if (routes.nlri.size() > 1) text += fmt::format(" and {} more", routes.nlri.size() - 1);
      return text;
    }
  }
  return "none readable";
}

}  // namespace

Peering::Peering(Rib& rib, Importer& importer, Exporter& exporter, const PeerConfig& config)
    : rib_(rib), importer_(importer), exporter_(exporter), neighbour_(add_neighbour(rib, config)) {}

Peering::~Peering() {
  stop_sending();
  importer_.retire(neighbour_);
}

void Peering::reconfigure(const PeerConfig& config, bool own_blocks_changed) {
  const PeerConfig before = std::exchange(neighbour_.config, config);
  if (own_blocks_changed || before.import_filter != config.import_filter) {
    importer_.refilter(neighbour_);
  }
}

Open Peering::make_open(bool restarting) const {
  const SessionConfig& session = config().session;
  Open open{
      .asn = rib_.config.identity.asn,
      .hold_time = session.hold_time,
      .identifier = rib_.config.identity.router_id,
      .families = session.families,
      .four_octet_as = true,
      .route_refresh = true,
      .extended_messages = true,
      .extended_next_hop = session.families[Family::ipv4] && session.address.ipv6() != nullptr,
  };
  if (session.add_path) {
    open.receives_paths = session.families;
    open.sends_paths[Family::mapping] = session.families[Family::mapping];
  }
  if (session.graceful_restart == RestartMode::helper) {
    open.graceful_restart.emplace();
  } else if (session.graceful_restart == RestartMode::full) {
    open.graceful_restart = {restarting, session.restart_time, session.families, session.families};
  }
  return open;
}

void Peering::begin(const Session& session, const net::IpAddress& local_address,
                    const Outlet& outlet, Time now) {
  stop_sending();
  ++counters_.sessions;
  neighbour_.identifier = session.remote().identifier;
  outbound_ = session.outbound();
  peer_restart_ =
      session.local().graceful_restart ? session.remote().graceful_restart : std::nullopt;
  has_returned_ = true;
  const Adoption adoption = std::exchange(neighbour_.adoption, Adoption::none);
  for (const Family family : session_families) {
    const bool carried = outbound_.families[family];
    // If it is we who have restarted, the peer has forwarded all along, whatever it offers.
    const bool forwarded =
        adoption != Adoption::none || (peer_restart_ && peer_restart_->forwarding_kept[family]);
    if (!carried || !forwarded) importer_.drop_stale(neighbour_, family);
    if (!carried) continue;
    const Audience audience = Audience::of(rib_, config(), family, outbound_, local_address);
    channels_[family].member = &exporter_.join(neighbour_, audience, outlet, counters_);
  }
  // Or else a row of restarts could keep them for ever.
  if (adoption == Adoption::of_stale_paths) return;
  // Without the capability, the peer need not send an End-of-RIB.
  neighbour_.stale_until =
      now + (peer_restart_ ? stale_time : std::chrono::seconds(config().session.restart_time));
}

void Peering::release(Time now) {
  if (neighbour_.adoption == Adoption::none) return;
  neighbour_.stale_until =
      std::min(neighbour_.stale_until, now + std::chrono::seconds(config().session.restart_time));
}

bool Peering::keeps_our_routes() const {
  return config().session.graceful_restart == RestartMode::full && peer_restart_;
}

void Peering::stop_sending() {
  for (const Channel& channel : std::exchange(channels_, {}).values) {
    if (channel.member != nullptr) exporter_.leave(*channel.member);
  }
}

void Peering::end(bool lost, Time now) {
  stop_sending();
  drop_stale();  // Routes outlast one restart, not two.
  importer_.mark_stale(neighbour_);
  for (const Family family : session_families) {
    if (lost && peer_restart_ && peer_restart_->families[family]) {
      neighbour_.stale_until = now + std::chrono::seconds(peer_restart_->seconds);
    } else {
      importer_.drop_stale(neighbour_, family);
    }
  }
}

void Peering::drop_stale() {
  neighbour_.stale_until = Time::max();
  neighbour_.adoption = Adoption::none;
  for (const Family family : session_families) importer_.drop_stale(neighbour_, family);
}

void Peering::tick(Time now) {
  if (now >= neighbour_.stale_until) drop_stale();
}

void Peering::receive(Update& update, net::ByteView message) {
  ++counters_.updates_received;
  if (update.fault.outcome != Outcome::session_reset) importer_.apply(neighbour_, update);
  if (update.fault.outcome != Outcome::accept) report(update, message);
  if (update.end_of_rib) {
    channels_[*update.end_of_rib].end_received = true;
    importer_.drop_stale(neighbour_, *update.end_of_rib);
  }
}

/// RFC 7606 section 6, and the draft's section 5.
void Peering::report(const Update& update, net::ByteView message) {
  ++counters_.malformed_updates;
  log::warning("BGP peer {}: malformed UPDATE, {}: {}; routes: {}; message: {:02x}{}",
               config().name, name_of(update.fault.outcome), update.fault.reason,
               first_routes(update),
               fmt::join(message.first(std::min(message.size(), logged_octets)), ""),
               message.size() > logged_octets ? "..." : "");
}

std::optional<Notification> Peering::over_limit(std::uint32_t limit) const {
  for (const Family family : session_families) {
    const RouteCounts& counts = neighbour_.counts[family];
    if (limit == 0 || counts.held - counts.stale <= limit) continue;
    const FamilyCode code = code_of(family, outbound_.numbers);
    Notification cease{Error::prefix_limit_reached};
    net::ByteWriter(cease.data).u16(code.afi).u8(code.safi).u32(limit);  // RFC 4486 section 4
    return cease;
  }
  return std::nullopt;
}

std::size_t Peering::held() const {
  return neighbour_.counts[Family::ipv4].held + neighbour_.counts[Family::mapping].held;
}

bool Peering::awaited() const {
  if (!has_returned_) return true;
  if (!peer_restart_ || peer_restart_->restarting) return false;
  return std::ranges::any_of(channels_.values, [](const Channel& channel) {
    return channel.member != nullptr && !channel.end_received;
  });
}

void Peering::refresh(Family family) {
  channels_[family].member->refresh();
  exporter_.wake();
}

void Peering::allow_end_of_rib(StartUp progress) {
  // The peer takes our End-of-RIB as the sign to drop what it has kept for us.
  const bool keeps_ours = config().session.graceful_restart == RestartMode::full;
  if (progress < (keeps_ours ? StartUp::complete : StartUp::awaiting_peers)) return;
  for (const Channel& channel : channels_.values) {
    if (channel.member != nullptr) channel.member->end_allowed = true;
  }
  exporter_.wake();
}

void Peering::describe(PeerStatus& status) const {
  status.name = config().name;
  status.address = config().session.address;
  status.interface = config().session.interface;
  status.shutdown = config().shutdown;
  status.asn = config().session.asn;
  status.counters = counters_;
  for (const Family family : session_families) {
    if (!config().session.families[family]) continue;
    const Channel& channel = channels_[family];
    const RouteCounts& counts = neighbour_.counts[family];
    status.families.push_back({name_of(family), channel.member != nullptr, channel.end_received,
                               counts.held, counts.refused, counts.stale,
                               channel.member != nullptr ? channel.member->routes : 0});
  }
}

}  // namespace fourmap::control::bgp
