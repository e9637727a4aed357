// The listings of circuits and of ACL entries, with their counters.
#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/api/items.hpp"
#include "control/sflow/datagram.hpp"
#include "net/protocol.hpp"

namespace fourmap::control::api {
namespace {

constexpr std::size_t counted_rows_per_slice = 32;

Json direction_item(const dataplane::Edge& edge, std::size_t index,
                    dataplane::Direction direction) {
  const auto& [acl, police] = edge.settings().circuits[index].filters[std::size_t(direction)];
  const dataplane::CircuitCount count = edge.count(index, direction);
  return {{"packets", count.passed.packets},
          {"bytes", count.passed.bytes},
          {"forged", count.forged},
          {"denied", count.denied},
          {"policed", count.policed},
          {"acl", acl ? Json(edge.settings().acls[*acl].name) : Json()},
          {"police", police ? Json(police->bits_per_second) : Json()}};
}

/// In the words of the config.
std::string match_text(const dataplane::AclEntry& entry) {
  std::vector<std::string> words;
  if (entry.protocol) words.push_back("protocol " + net::Protocol{*entry.protocol}.to_string());
  const auto add_end = [&](std::string_view end, const net::Ipv4Prefix& prefix,
                           dataplane::PortRange ports) {
    if (prefix.length() != 0) words.push_back(fmt::format("{} {}", end, prefix));
    if (ports == dataplane::PortRange{}) return;
    words.push_back(fmt::format("{}-port {}", end, ports.first));
    if (ports.last != ports.first) words.back() += fmt::format("-{}", ports.last);
  };
  add_end("source", entry.source, entry.source_port);
  add_end("destination", entry.destination, entry.destination_port);
  if (entry.later_fragments) words.emplace_back("fragments");
  return words.empty() ? "any" : fmt::format("{}", fmt::join(words, " "));
}

Json entry_item(const dataplane::Edge& edge, std::size_t acl, std::size_t index) {
  const dataplane::Acl& list = edge.settings().acls[acl];
  const bool is_default = index == list.entries.size();
  const auto entry =
      is_default ? dataplane::AclEntry{.permit = list.permit_by_default} : list.entries[index];
  const dataplane::PacketCount count = edge.matches(acl, index);
  return {{"acl", list.name},
          {"entry", is_default ? Json("default") : Json(index + 1)},
          {"action", entry.permit ? "permit" : "deny"},
          {"match", match_text(entry)},
          {"dscp", entry.dscp ? Json(*entry.dscp) : Json()},
          {"police", entry.police ? Json(entry.police->bits_per_second) : Json()},
          {"packets", count.packets},
          {"bytes", count.bytes}};
}

}  // namespace

Json circuit_item(const dataplane::Edge& edge, std::size_t index, std::string_view port) {
  const dataplane::Circuit& circuit = edge.settings().circuits[index];
  return {{"name", circuit.name},
          {"port", port},
          {"vlan", circuit.vlan},
          {"customer", circuit.customer},
          {"if_index", sflow::if_index(dataplane::circuit_key(circuit.port, circuit.vlan))},
          {"source_check", circuit.strict            ? "strict"
                           : circuit.sources.empty() ? "off"
                                                     : "list"},
          {"in", direction_item(edge, index, dataplane::Direction::in)},
          {"out", direction_item(edge, index, dataplane::Direction::out)}};
}

Result<Items> list_circuits(Router& router, const Request& request) {
  const auto edge = router.edge();
  if (!edge) return fail("set pe.meter-circuits = true, and reload");
  return [edge, ports = by_number(router.dataplane().ports()), port = request.text("port"),
          wanted = request.text("circuit"), at = std::size_t{0}](const Emit& emit) mutable {
    const auto& circuits = edge->settings().circuits;
    for (std::size_t left = counted_rows_per_slice; left > 0 && at < circuits.size(); ++at) {
      const dataplane::Circuit& each = circuits[at];
      const std::string& its_port = ports.at(each.port).name;
      if (!port.empty() && port != its_port) continue;
      if (!wanted.empty() && wanted != each.name && wanted != each.customer) continue;
      emit(circuit_item(*edge, at, its_port));
      --left;
    }
    return at == circuits.size() ? io::Progress::done : io::Progress::more;
  };
}

Result<Items> list_acls(Router& router, const Request& request) {
  const auto edge = router.edge();
  if (!edge) return fail("no circuit has an ACL");
  const auto& acls = edge->settings().acls;
  std::size_t first = 0, end = acls.size();
  if (const std::string name = request.text("acl"); !name.empty()) {
    first = std::ranges::find(acls, name, &dataplane::Acl::name) - acls.begin();
    if (first == end) return fail(R"(no [[acl]] is named "{}")", net::printable(name));
    end = first + 1;
  }
  return [edge, acl = first, end, entry = std::size_t{0}](const Emit& emit) mutable {
    for (std::size_t left = counted_rows_per_slice; left > 0 && acl < end; --left) {
      emit(entry_item(*edge, acl, entry));
      if (entry++ < edge->settings().acls[acl].entries.size()) continue;
      entry = 0;
      ++acl;
    }
    return acl == end ? io::Progress::done : io::Progress::more;
  };
}

}  // namespace fourmap::control::api
