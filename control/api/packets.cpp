// The commands about packets: what one would meet, and what live ones do.
#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/api/diagnosis.hpp"
#include "control/api/items.hpp"
#include "control/rules/origin_validator.hpp"
#include "dataplane/api/explanation.hpp"
#include "net/protocol.hpp"

namespace fourmap::control::api {
namespace {

using namespace dataplane;
using Names = std::vector<std::string>;

/// A reload may add ports while a trace runs.
constexpr std::chrono::milliseconds age_of_port_names{100};

/// Sets the names of the ports that there are now, by number. The rest stay.
Names port_names(const Router& router, Names names = Names(max_ports)) {
  for (const PortStatus& port : router.dataplane().ports()) names[port.number] = port.name;
  return names;
}

Names without_gaps(Names names) {
  std::erase(names, "");
  return names;
}

Result<std::optional<PortId>> port_of(const Request& request, const Names& ports) {
  const std::string name = request.text("port");
  if (name.empty()) return std::nullopt;
  const auto found = std::ranges::find(ports, name);
  if (found != ports.end()) return found - ports.begin();
  return fail("port: \"{}\" is not one of {}", net::printable(name),
              fmt::join(without_gaps(ports), ", "));
}

Json frame_item(const PortFrame& frame, const Names& ports, bool with_bytes) {
  const Summary summary = Summary::of(frame.bytes);
  const bool named = frame.port < ports.size() && !ports[frame.port].empty();
  Json item{{"port", named ? ports[frame.port] : fmt::format("port {}", frame.port)},
            {"vlan", summary.vlan},
            {"destination_mac", summary.destination_mac.to_string()},
            {"ether_type", summary.ether_type},
            {"length", frame.bytes.size()}};
  if (summary.source && summary.destination) {
    item["source"] = summary.source->to_string();
    item["destination"] = summary.destination->to_string();
    item["protocol"] = summary.protocol;
  }
  if (summary.ports) item["ports"] = *summary.ports;
  if (with_bytes) item["bytes"] = fmt::format("{:02x}", fmt::join(frame.bytes, ""));
  return item;
}

Json visit_item(const CircuitVisit& visit) {
  Json item{{"direction", name_of(visit.direction)},
            {"circuit", visit.circuit},
            {"policer", visit.has_policer}};
  if (!visit.acl.empty()) {
    item["acl"] = visit.acl;
    item["entry"] = visit.entry != 0 ? Json(visit.entry) : Json("default");
  }
  if (visit.dscp) item["dscp"] = *visit.dscp;
  return item;
}

/// The rejected rules and the other MOAs are listed too, since they are often the answer.
Json end_item(const net::IpAddress& given, const std::optional<End>& end, const Router& router) {
  Json item{{"address", given.to_string()}};
  if (!end && given.ipv4() == nullptr) return item;
  const net::Ipv4Address address = end ? end->address : *given.ipv4();
  const auto block = net::Ipv4Prefix::containing(address, 32);
  item["ipv4"] = address.to_string();
  if (end) {
    item["mapping_prefix"] = end->mapping_prefix.to_string();
    item["ipv6"] = end->mapping_prefix.embed(address).to_string();
  }
  item["rules"] = rules_covering(block, router);
  item["moas"] = items_of(router.rules().validator().covering(block));
  return item;
}

Result<PacketFilter> filter_of(const Request& request, const Names& ports) {
  PacketFilter filter{.source = TRY(request.parsed<net::IpPrefix>("source")),
                      .destination = TRY(request.parsed<net::IpPrefix>("destination")),
                      .host = TRY(request.parsed<net::IpPrefix>("host")),
                      .port = TRY(port_of(request, ports)),
                      .only_drops = request.flag("drops")};
  const std::string reason = net::lower_case(request.text("reason"));
  if (reason.empty()) return filter;
  const auto* found = std::ranges::find(drop_reasons, reason, &Description::name);
  if (found == drop_reasons.end()) {
    return fail("reason: there is no \"{}\"; see show drops --all", net::printable(reason));
  }
  filter.reason = static_cast<Drop>(found - drop_reasons.begin());
  return filter;
}

}  // namespace

Json observation_item(const Observation& observation, const Names& ports, bool with_bytes) {
  Json item{{"fate", "waiting"}};
  if (const auto* outcome = std::get_if<Outcome>(&observation.fate)) {
    item = {{"fate", "forwarded"}, {"name", describe(*outcome).name}};
  } else if (const auto* drop = std::get_if<Drop>(&observation.fate)) {
    const auto& [name, meaning, remedy] = describe(*drop);
    item = {{"fate", "dropped"}, {"name", name}, {"meaning", meaning}, {"remedy", remedy}};
  }
  item["received"] = frame_item(observation.received, ports, with_bytes);
  Json& sent = item["sent"] = Json::array();
  for (const PortFrame& frame : observation.sent) {
    sent.push_back(frame_item(frame, ports, with_bytes));
  }
  for (const CircuitVisit& visit : observation.circuits)
    item["circuits"].push_back(visit_item(visit));
  return item;
}

Result<Items> explain(Router& router, const Request& request) {
  const Names ports = port_names(router);
  const auto source = TRY(request.parsed<net::IpAddress>("source"));
  const auto destination = TRY(request.parsed<net::IpAddress>("destination"));
  if (!source || !destination) return fail("explain needs a source and a destination");
  Probe probe{*source, *destination, TRY(port_of(request, ports))};
  probe.vlan = TRY(request.number("vlan", probe.vlan, 4094));
  probe.size = TRY(request.number("size", probe.size, UINT16_MAX));
  if (const std::string text = request.text("protocol"); !text.empty()) {
    probe.protocol = TRY(within("protocol", net::Protocol::parse(text))).number;
  }
  probe.source_port = TRY(request.number("source_port", probe.source_port, UINT16_MAX));
  probe.destination_port =
      TRY(request.number("destination_port", probe.destination_port, UINT16_MAX));

  const auto found = TRY(router.dataplane().explain(probe));
  Json item = observation_item(found.observation, ports, false);
  const auto [summary, advice] = diagnose(probe, found, router);
  if (!summary.empty()) item["summary"] = summary;
  if (!advice.empty()) item["advice"] = advice;
  item["source"] = end_item(*source, found.source, router);
  item["destination"] = end_item(*destination, found.destination, router);
  return just(std::move(item));
}

Result<Items> trace(Router& router, const Request& request) {
  const Names ports = port_names(router);
  const std::uint64_t count = TRY(request.number("count", 0, UINT64_MAX));
  const auto watching = std::make_shared<bool>();
  const auto tap = TRY(router.add_tap(
      std::make_shared<Tap>(TRY(filter_of(request, ports)), count == 0 ? UINT64_MAX : count),
      [watching] { *watching = true; }));
  return [&router, tap, watching, ports = ports, named_at = io::Clock::now(),
          bytes = request.flag("bytes"), started = false](const Emit& emit) mutable {
    if (!*watching) return io::Progress::working;
    if (!std::exchange(started, true)) emit({{"watching", without_gaps(ports)}});
    for (const Observation& observation : tap->take()) {
      if (io::Clock::now() > named_at + age_of_port_names) {
        ports = port_names(router, std::move(ports));
        named_at = io::Clock::now();
      }
      Json item = observation_item(observation, ports, bytes);
      item["time_ns"] = observation.time_ns;
      item["missed"] = tap->missed();
      emit(item);
    }
    return tap->finished() ? io::Progress::done : io::Progress::later;
  };
}

}  // namespace fourmap::control::api
