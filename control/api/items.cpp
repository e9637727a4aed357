#include "control/api/items.hpp"

#include <nlohmann/json.hpp>

#include "control/rules/origin_validator.hpp"
#include "io/time.hpp"

namespace fourmap::control::api {
namespace {

template <class T>
Json or_null(const std::optional<T>& value) {
  if (!value) return nullptr;
  if constexpr (net::Printable<T>) {
    return value->to_string();
  } else {
    return *value;
  }
}

/// An ordered object copies its fields each time that it grows, which a long listing would feel.
Json object_for(std::size_t fields) {
  Json object = Json::object();
  object.get_ref<Json::object_t&>().reserve(fields);
  return object;
}

Json by_name(const auto& names, const auto& counts, Zeros zeros) {
  Json object = Json::object();
  for (std::size_t i = 0; i < counts.size(); ++i) {
    if (counts[i] > 0 || zeros == Zeros::listed) object[std::string(names[i].name)] = counts[i];
  }
  return object;
}

Json rpki_of(const Router& router) {
  Json sources = Json::array();
  for (const rtr::CacheStatus& source : router.feed().sources()) {
    sources.push_back({{"name", source.name},
                       {"state", source.state},
                       {"serial", source.position ? Json(source.position->serial) : Json()},
                       {"failures", source.failures},
                       {"last_error", source.last_error},
                       {"version", source.position ? Json(source.version) : Json()}});
  }
  const RpkiSet& rpki = router.rules().validator().rpki();
  return {{"authorisations", rpki.size()},
          {"roas", rpki.roa_count()},
          {"updated", or_null(router.feed().updated())},
          {"next_expiry", or_null(rpki.next_expiry())},
          {"local_expiry", or_null(router.local_expiry())},
          {"sources", std::move(sources)}};
}

}  // namespace

Json item_of(const dataplane::Counters& counters, Zeros zeros) {
  return {{"received", counters.received},
          {"sent", counters.sent},
          {"forwarded", by_name(dataplane::outcomes, counters.by_outcome, zeros)},
          {"dropped", by_name(dataplane::drop_reasons, counters.by_drop, zeros)},
          {"events", by_name(dataplane::events, counters.by_event, zeros)}};
}

Json item_of(const Judged& rule) {
  Json item = object_for(12);
  item["ipv4"] = rule.rule.binding.block.to_string();
  item["mapping_prefix"] = rule.rule.binding.mapping_prefix.to_string();
  item["forwarding"] = name(rule.rule.forwarding);
  item["origin"] = name(rule.rule.origin);
  item["source"] = name(rule.source);
  item["validity"] = name(rule.validity);
  item["state"] = name(rule.state);
  if (rule.blackhole) item["blackhole"] = true;
  if (rule.backup) item["backup"] = true;
  if (!rule.usable()) item["reason"] = meaning(rule.state);
  return item;
}

Json item_of(const Judged& rule, const Router& router) {
  Json item = item_of(rule);
  if (rule.peer != 0) item["peer"] = router.bgp()->peer_name(rule.peer);
  if (rule.tag != 0) item["as_path"] = router.bgp()->as_path(rule.tag);
  if (const auto support = router.rules().validator().support(rule.rule.binding)) {
    item["moa"] = item_of(*support);
  }
  return item;
}

Json item_of(const net::Authorisation& authorisation) {
  const bool asserted = authorisation.expires == OriginValidator::never;
  Json item = object_for(5);
  item["ipv4"] = authorisation.binding.block.to_string();
  item["mapping_prefix"] = authorisation.binding.mapping_prefix.to_string();
  item["expires"] = asserted ? Json() : Json(authorisation.expires);
  item["source"] = asserted ? "assertion" : "rpki";
  return item;
}

Json item_of(const bgp::PeerStatus& peer) {
  Json families = Json::object();
  for (const bgp::FamilyStatus& family : peer.families) {
    families[std::string(family.name)] = {
        {"negotiated", family.negotiated}, {"end_of_rib", family.end_of_rib},
        {"received", family.received},     {"refused", family.refused},
        {"stale", family.stale},           {"sent", family.sent}};
  }
  return {{"name", peer.name},
          {"address", bgp::ScopedAddress{peer.address, peer.interface}.to_string()},
          {"asn", peer.asn},
          {"state", peer.state},
          {"since", peer.since},
          {"last_error", peer.last_error},
          {"shutdown", peer.shutdown ? Json(*peer.shutdown) : Json()},
          {"router_id", peer.router_id.to_string()},
          {"hold_time", peer.hold_time},
          {"capabilities", peer.capabilities},
          {"families", std::move(families)},
          {"sessions", peer.counters.sessions},
          {"updates_received", peer.counters.updates_received},
          {"updates_sent", peer.counters.updates_sent},
          {"malformed_updates", peer.counters.malformed_updates}};
}

Json item_of(const host::NeighbourStatus& neighbour) {
  return {{"port", neighbour.port},
          {"vlan", neighbour.vlan},
          {"address", or_null(neighbour.address)},
          {"mac", or_null(neighbour.mac)},
          {"state", neighbour.state}};
}

Json item_of(const ReloadReport& report) {
  Json sessions = Json::array();
  for (const bgp::SessionChange& each : report.sessions) {
    sessions.push_back({{"peer", each.peer},
                        {"action", bgp::SessionChange::action_names[std::size_t(each.action)]},
                        {"keys", each.keys}});
  }
  Json ports = Json::array();
  for (const dataplane::PortChange& each : report.ports) {
    ports.push_back({{"port", each.port},
                     {"action", dataplane::PortChange::action_names[std::size_t(each.action)]},
                     {"keys", each.keys}});
  }
  return {{"changes", report.changes},
          {"ports", std::move(ports)},
          {"sessions", std::move(sessions)},
          {"losing_validity", items_of(report.losses.listed)},
          {"losing_validity_count", report.losses.count}};
}

Json item_of(const Traffic& traffic) {
  return {{"mapping_prefix", traffic.mapping_prefix},
          {"sent_packets", traffic.sent_packets},
          {"sent_bytes", traffic.sent_bytes},
          {"received_packets", traffic.received_packets},
          {"received_bytes", traffic.received_bytes}};
}

Json rules_covering(const net::Ipv4Prefix& block, const Router& router) {
  Json rules = Json::array();
  for (unsigned length = block.length() + 1; length-- > 0;) {
    const auto covering = net::Ipv4Prefix::containing(block.address(), length);
    for (const Judged& rule : router.rules().candidates(covering)) {
      rules.push_back(item_of(rule, router));
    }
  }
  return rules;
}

Json rule_counts(const RuleDatabase& rules) {
  return by_name(states, rules.counts(), Zeros::listed);
}

static Json members_of(const dataplane::PortStatus& port) {
  Json members = Json::array();
  for (const dataplane::BondMember& member : port.members) {
    Json partner;
    if (const auto& heard = member.partner) {
      partner = {{"system", heard->system.to_string()}, {"key", heard->key}, {"port", heard->port}};
    }
    members.push_back({{"device", member.device},
                       {"driver", member.driver},
                       {"link", member.up ? "up" : "down"},
                       {"active", member.active},
                       {"partner", partner},
                       {"fault", member.fault},
                       {"rx_packets", member.counters.rx_packets},
                       {"tx_packets", member.counters.tx_packets}});
  }
  return members;
}

Json ports_of(const Router& router) {
  Json ports = Json::array();
  for (const dataplane::PortStatus& port : router.dataplane().ports()) {
    // During a reload, the data plane has ports that the config does not.
    const host::PortConfig* const config = router.host().config().port(port.number);
    const dataplane::Role role = config != nullptr ? config->role : dataplane::Role::none;
    ports.push_back({{"name", port.name},
                     {"role", port.is_virtual ? "virtual" : host::name(role)},
                     {"driver", port.driver},
                     {"interface", port.interface},
                     {"mac", port.mac.to_string()},
                     {"link", port.up ? "up" : "down"},
                     {"megabits", port.megabits},
                     {"mtu", port.mtu},
                     {"rx_queues", port.rx_queues},
                     {"tx_queues", port.tx_queues},
                     {"rx_packets", port.counters.rx_packets},
                     {"rx_bytes", port.counters.rx_bytes},
                     {"rx_missed", port.counters.rx_missed},
                     {"rx_errors", port.counters.rx_errors},
                     {"tx_packets", port.counters.tx_packets},
                     {"tx_bytes", port.counters.tx_bytes},
                     {"tx_errors", port.counters.tx_errors},
                     {"to_host", port.counters.to_host},
                     {"from_host", port.counters.from_host},
                     {"host_dropped", port.counters.host_dropped},
                     {"fault", port.fault},
                     {"members", members_of(port)}});
  }
  return ports;
}

namespace {

Json numa_node_of(int node) { return node < 0 ? Json() : Json(node); }

Json workers_of(const Router& router, const dataplane::Health& health) {
  Json workers = Json::array();
  for (const auto& counters : router.dataplane().worker_counters()) {
    if (workers.size() == health.workers.size()) break;  // One has started since.
    const dataplane::Health::Worker& worker = health.workers[workers.size()];
    const bool stalled = health.stalled[workers.size()];
    Json queues = Json::object();
    for (const auto& [port, numbers] : worker.rx_queues) queues[port] = numbers;
    workers.push_back({{"received", counters.received},
                       {"sent", counters.sent},
                       {"stalled", stalled},
                       {"numa_node", numa_node_of(worker.numa_node)},
                       {"pool", worker.pool},
                       {"table", worker.table},
                       {"rx_queues", std::move(queues)}});
  }
  return workers;
}

Json pools_of(const dataplane::Health& health) {
  Json pools = Json::array();
  for (const auto& pool : health.pools) {
    pools.push_back({{"numa_node", numa_node_of(pool.numa_node)},
                     {"frame_size", pool.frame_size},
                     {"total", pool.buffers},
                     {"free", pool.free_buffers},
                     {"ports", pool.ports}});
  }
  return pools;
}

}  // namespace

Json status_of(const Router& router) {
  const dataplane::Health health = router.dataplane().health();
  Json tables = Json::array();
  for (const int node : health.table_nodes) {
    tables.push_back(Json::object({{"numa_node", numa_node_of(node)}}));
  }
  Json software_rss = Json::array();
  for (const auto& [port, handed_over, lost] : health.software_rss) {
    software_rss.push_back({{"port", port}, {"handed_over", handed_over}, {"lost", lost}});
  }
  return {{"version", FOURMAP_VERSION},
          {"name", router.name()},
          {"ready", router.ready()},
          {"state", router.state()},
          {"hung", router.janitor().hung()},
          {"time", io::clock_time()},
          {"started", router.started()},
          {"config", router.file().native()},
          {"running_config", item_of(router.config_status())},
          {"ports", ports_of(router)},
          {"workers", workers_of(router, health)},
          {"buffers", {{"total", health.buffers}, {"free", health.free_buffers}}},
          {"pools", pools_of(health)},
          {"tables", std::move(tables)},
          {"software_rss", std::move(software_rss)},
          {"packets", item_of(router.counters(), Zeros::listed)},
          {"rules", rule_counts(router.rules())},
          {"rpki", rpki_of(router)},
          {"peers", items_of(router.peers())}};
}

}  // namespace fourmap::control::api
