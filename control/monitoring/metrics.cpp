// The metrics.
#include "control/audit/audit.hpp"
#include "control/monitoring/monitoring.hpp"
#include "control/monitoring/status_page.hpp"
#include "control/rules/blackholes.hpp"
#include "control/rules/origin_validator.hpp"
#include "control/sflow/agent.hpp"

namespace fourmap::control {
namespace {

using api::Traffic;

void add_named(io::Metrics& family, std::string_view label, const auto& names, const auto& counts) {
  for (std::size_t i = 0; i < counts.size(); ++i) family.add(counts[i], {{label, names[i].name}});
}

void add_packets(io::Metrics& metrics, const api::Router& router) {
  const dataplane::Counters total = router.counters();
  add_named(metrics.counter("fourmap_forwarded_packets_total", "Packets forwarded, by the way."),
            "outcome", dataplane::outcomes, total.by_outcome);
  add_named(metrics.counter("fourmap_dropped_packets_total", "Packets dropped, by the reason."),
            "reason", dataplane::drop_reasons, total.by_drop);
  add_named(metrics.counter("fourmap_packet_events_total", "What else happened to packets."),
            "event", dataplane::events, total.by_event);
  metrics.counter("fourmap_worker_received_packets_total", "Packets that a worker took.");
  unsigned number = 0;
  for (const auto& worker : router.dataplane().worker_counters()) {
    metrics.add(worker.received, {{"worker", std::to_string(number++)}});
  }
}

void add_health(io::Metrics& metrics, const dataplane::Health& health) {
  metrics.gauge("fourmap_worker_stalled", "Whether the worker has stopped polling.");
  unsigned number = 0;
  for (const bool stalled : health.stalled) {
    metrics.add(stalled, {{"worker", std::to_string(number++)}});
  }
  metrics.gauge("fourmap_buffers", "Packet buffers.").add(health.buffers);
  metrics.gauge("fourmap_free_buffers", "Packet buffers not in use.").add(health.free_buffers);
  metrics.gauge("fourmap_table_memory_bytes", "Memory of the forwarding tables.")
      .add(health.table_bytes);
}

void add_ports(io::Metrics& metrics, const std::vector<dataplane::PortStatus>& ports) {
  metrics.gauge("fourmap_port_up", "Whether the link is up.");
  for (const auto& port : ports) metrics.add(port.up, {{"port", port.name}});
  metrics.gauge("fourmap_bond_member_active", "Whether the bond uses the member.");
  for (const auto& port : ports) {
    for (const auto& member : port.members) {
      metrics.add(member.active, {{"port", port.name}, {"device", member.device}});
    }
  }

  using Counters = dataplane::PortCounters;
  for (const auto& [name, help, member] : {
           std::tuple{"received_packets", "Frames received.", &Counters::rx_packets},
           {"received_bytes", "Bytes received.", &Counters::rx_bytes},
           {"missed_packets", "Frames lost for want of room.", &Counters::rx_missed},
           {"receive_errors", "Bad frames received.", &Counters::rx_errors},
           {"sent_packets", "Frames sent.", &Counters::tx_packets},
           {"sent_bytes", "Bytes sent.", &Counters::tx_bytes},
           {"send_errors", "Frames that could not be sent.", &Counters::tx_errors},
           {"host_dropped_packets", "Frames lost to or from Linux.", &Counters::host_dropped},
       }) {
    metrics.counter(fmt::format("fourmap_port_{}_total", name), help);
    for (const auto& port : ports) metrics.add(port.counters.*member, {{"port", port.name}});
  }
}

void add_traffic(io::Metrics& metrics, const std::vector<Traffic>& traffic) {
  for (const auto& [name, help, member] : {
           std::tuple{"sent_packets", "Packets sent to the prefix.", &Traffic::sent_packets},
           {"sent_bytes", "Bytes of IPv6 sent to the prefix.", &Traffic::sent_bytes},
           {"received_packets", "Packets accepted from the prefix.", &Traffic::received_packets},
           {"received_bytes", "Bytes of IPv6 accepted from the prefix.", &Traffic::received_bytes},
       }) {
    metrics.counter(fmt::format("fourmap_prefix_{}_total", name), help);
    for (const auto& each : traffic)
      metrics.add(each.*member, {{"mapping_prefix", each.mapping_prefix}});
  }
}

void add_rpki(io::Metrics& metrics, const api::Router& router) {
  const RpkiSet& rpki = router.rules().validator().rpki();
  metrics.gauge("fourmap_rpki_authorisations", "Bindings that MOAs authorise.").add(rpki.size());
  metrics.gauge("fourmap_rpki_roas", "IPv6 ROA payloads.").add(rpki.roa_count());
  metrics.gauge("fourmap_rpki_table_full", "Whether a limit keeps RPKI data out.")
      .add(router.feed().full());
  const auto time = [&](std::string_view name, const char* help, std::optional<net::UnixTime> at) {
    if (at) metrics.gauge(fmt::format("fourmap_rpki_{}_timestamp_seconds", name), help).add(*at);
  };
  time("updated", "When a source last answered.", router.feed().updated());
  time("next_expiry", "When an authorisation next expires.", rpki.next_expiry());
  time("local_expiry", "When a local block next loses its authorisation.", router.local_expiry());
  metrics.gauge("fourmap_rpki_source_in_use", "Whether the data comes from this source.");
  for (const auto& source : router.feed().sources()) {
    metrics.add(source.state == "in-use", {{"source", source.name}});
  }
}

void add_audit(io::Metrics& metrics, const Audit& audit) {
  const auto add_from = [&](Validity first, const LocalValidity::Counts& counts) {
    for (auto i = std::size_t(first); i < counts.size(); ++i) {
      metrics.add(counts[i], {{"validity", validity_names[i]}});
    }
  };
  metrics.gauge("fourmap_local_blocks", "Local blocks, by their validity.");
  add_from(Validity::valid, audit.local_blocks.blocks());
  metrics.counter("fourmap_local_validity_losses_total",
                  "Times that a local block lost its validity, by what it became.");
  add_from(Validity::exception, audit.local_blocks.losses());
  metrics.gauge("fourmap_fallback_blocks", "Blocks that fall back to a shorter exception.")
      .add(audit.fallbacks.active());
}

void add_peers(io::Metrics& metrics, const std::vector<bgp::PeerStatus>& peers) {
  metrics.gauge("fourmap_bgp_peer_up", "Whether the session is established.");
  for (const auto& peer : peers) metrics.add(peer.established, {{"peer", peer.name}});

  using Counters = bgp::PeerCounters;
  for (const auto& [name, help, member] : {
           std::tuple{"sessions", "Sessions established.", &Counters::sessions},
           {"received_updates", "UPDATEs received.", &Counters::updates_received},
           {"sent_updates", "UPDATEs sent.", &Counters::updates_sent},
           {"malformed_updates", "Malformed UPDATEs received.", &Counters::malformed_updates},
       }) {
    metrics.counter(fmt::format("fourmap_bgp_{}_total", name), help);
    for (const auto& peer : peers) metrics.add(peer.counters.*member, {{"peer", peer.name}});
  }
  for (const auto& [name, help, member] : {
           std::tuple{"received", "Routes held from the peer.", &bgp::FamilyStatus::received},
           {"sent", "Routes announced to the peer.", &bgp::FamilyStatus::sent},
       }) {
    metrics.gauge(fmt::format("fourmap_bgp_{}_routes", name), help);
    for (const auto& peer : peers) {
      for (const auto& family : peer.families) {
        metrics.add(family.*member, {{"peer", peer.name}, {"family", family.name}});
      }
    }
  }
}

void add_bfd(io::Metrics& metrics, const std::vector<bfd::Status>& sessions) {
  const auto add = [&](const bfd::Status& session, std::uint64_t value) {
    metrics.add(value, {{"address", session.neighbour.to_string()}, {"peer", session.config.peer}});
  };
  metrics.gauge("fourmap_bfd_session_up", "Whether the BFD session is up.");
  for (const auto& session : sessions) add(session, session.state == bfd::State::up);

  using Counters = bfd::Counters;
  for (const auto& [name, help, member] : {
           std::tuple{"failures", "Failures of a session that was up.", &Counters::failures},
           {"sent_packets", "BFD packets sent.", &Counters::sent},
           {"received_packets", "BFD packets accepted.", &Counters::received},
           {"discarded_packets", "BFD packets discarded.", &Counters::discarded},
       }) {
    metrics.counter(fmt::format("fourmap_bfd_{}_total", name), help);
    for (const auto& session : sessions) add(session, session.counters.*member);
  }
}

void add_sflow(io::Metrics& metrics, const sflow::Agent& agent) {
  if (agent.collectors().empty()) return;
  metrics.counter("fourmap_sflow_samples_total", "Packet samples exported.").add(agent.exported());
  metrics.counter("fourmap_sflow_missed_samples_total", "Packet samples that came too fast.")
      .add(agent.missed());
  for (const auto& [name, help, count] : {
           std::tuple{"sent_datagrams", "Datagrams sent.", &sflow::Collector::sent},
           {"send_errors", "Datagrams that Linux refused.", &sflow::Collector::failed},
       }) {
    metrics.counter(fmt::format("fourmap_sflow_{}_total", name), help);
    for (const auto& each : agent.collectors()) {
      metrics.add((each.*count)(), {{"collector", each.endpoint().to_string()}});
    }
  }
}

void add_stalls(io::Metrics& metrics, const io::Stalls& stalls) {
  metrics.histogram("fourmap_loop_stall_seconds", "How long each turn of the control loop took.",
                    io::Stalls::bounds, stalls.counts, stalls.total);
  metrics.gauge("fourmap_loop_stall_max_seconds", "The longest such turn since the start.")
      .add(stalls.longest);
}

void add_config_status(io::Metrics& metrics, const api::ConfigStatus& status) {
  metrics.gauge("fourmap_config_state", "1 for the state of the last change.");
  for (const std::string_view name : api::ConfigStatus::state_names) {
    metrics.add(name == api::ConfigStatus::state_names[std::size_t(status.state)],
                {{"state", name}});
  }
  metrics.gauge("fourmap_config_rollback_timestamp_seconds", "When a change is rolled back, or 0.")
      .add(status.rollback_at.value_or(0));
  metrics.gauge("fourmap_config_from_socket", "Whether the config came over the socket.")
      .add(status.from_socket);
}

void add_all(const api::Router& router, io::Metrics& metrics) {
  metrics.gauge("fourmap_build_info", "The version.").add(1, {{"version", FOURMAP_VERSION}});
  metrics.gauge("fourmap_ready", "Whether the PE has its rules and forwards.").add(router.ready());
  metrics.gauge("fourmap_drained", "Whether an operator has drained the PE.").add(router.drained());
  metrics.gauge("fourmap_hung", "Whether the PE stands aside because a thread hangs.")
      .add(router.janitor().hung());
  metrics.counter("fourmap_hangs_total", "Times that the PE has stepped aside for a hang.")
      .add(router.janitor().hangs());
  metrics.gauge("fourmap_start_timestamp_seconds", "When it started.").add(router.started());
  metrics.gauge("fourmap_config_reload_success", "Whether the last reload was applied.")
      .add(router.last_reload_worked());
  add_config_status(metrics, router.config_status());
  add_named(metrics.gauge("fourmap_rules", "Mapping rules, by their state."), "state", states,
            router.rules().counts());
  metrics.gauge("fourmap_blackholes", "Addresses whose traffic is discarded.")
      .add(router.blackholes().in_force());
  add_packets(metrics, router);
  add_health(metrics, router.dataplane().health());
  add_ports(metrics, router.dataplane().ports());
  if (router.settings().meter_prefixes) add_traffic(metrics, router.traffic());
  add_rpki(metrics, router);
  add_audit(metrics, router.audit());
  add_peers(metrics, router.peers());
  metrics.gauge("fourmap_bgp_update_groups", "Sets of sessions that are sent the same UPDATEs.")
      .add(router.bgp() != nullptr ? router.bgp()->update_groups() : 0);
  add_bfd(metrics, router.bfd().sessions());
  add_sflow(metrics, router.sflow());
  add_stalls(metrics, router.stalls());
}

}  // namespace

io::Monitored monitored(io::Loop& loop, const api::Router& router) {
  return {.metrics = std::bind_front(add_all, std::cref(router)),
          .ready = [&router] { return router.ready(); },
          .page = std::bind_front(&StatusPage::get, std::make_shared<StatusPage>(loop, router)),
          .more_metrics = std::bind_front(edge_metrics, std::cref(router)),
          .hung = [&router] { return router.janitor().hung(); }};
}

}  // namespace fourmap::control
