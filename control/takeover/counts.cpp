#include "control/takeover/counts.hpp"

namespace fourmap::control::takeover {
namespace {

using dataplane::CircuitCount;
using dataplane::Counters;
using dataplane::Edge;
using dataplane::PortCounters;
using Traffic = dataplane::BasicTraffic<std::uint64_t>;

// Each of these calls `each` with the name and the place of every count.
void name_counts(Counters& counters, auto each) {
  each("received", counters.received);
  each("sent", counters.sent);
  const auto all_of = [&](const std::string& kind, const auto& descriptions, auto& counts) {
    for (std::size_t i = 0; i < counts.size(); ++i) {
      each(kind + std::string(descriptions[i].name), counts[i]);
    }
  };
  all_of("forwarded/", dataplane::outcomes, counters.by_outcome);
  all_of("dropped/", dataplane::drop_reasons, counters.by_drop);
  all_of("events/", dataplane::events, counters.by_event);
}

void name_counts(PortCounters& counters, auto each) {
  each("rx_packets", counters.rx_packets);
  each("rx_bytes", counters.rx_bytes);
  each("rx_missed", counters.rx_missed);
  each("rx_errors", counters.rx_errors);
  each("tx_packets", counters.tx_packets);
  each("tx_bytes", counters.tx_bytes);
  each("tx_errors", counters.tx_errors);
  each("to_host", counters.to_host);
  each("from_host", counters.from_host);
  each("host_dropped", counters.host_dropped);
}

void name_counts(Traffic& traffic, auto each) {
  each("packets_to_core", traffic.packets[0]);
  each("packets_to_customer", traffic.packets[1]);
  each("bytes_to_core", traffic.bytes[0]);
  each("bytes_to_customer", traffic.bytes[1]);
}

void name_counts(dataplane::PacketCount& count, auto each) {
  each("packets", count.packets);
  each("bytes", count.bytes);
}

void name_counts(CircuitCount& count, auto each) {
  name_counts(count.passed, each);
  each("forged", count.forged);
  each("denied", count.denied);
  each("policed", count.policed);
}

/// Without the zeros.
Json named(auto counts) {
  Json object = Json::object();
  name_counts(counts, [&](const std::string& name, std::uint64_t count) {
    if (count != 0) object[name] = count;
  });
  return object;
}

template <class Counts>
Counts unnamed(const Json& object) {
  Counts counts;
  name_counts(counts, [&](const std::string& name, std::uint64_t& count) {
    count = object.value(name, std::uint64_t{0});
  });
  return counts;
}

/// Calls `each` with a name that no other order of the config changes, the index and the direction.
void name_circuits(const dataplane::Dataplane& dataplane, const Edge& edge, auto each) {
  const auto ports = by_number(dataplane.ports());
  const auto& circuits = edge.settings().circuits;
  for (std::size_t i = 0; i < circuits.size(); ++i) {
    const std::string name = fmt::format("{}/{}", ports[circuits[i].port].name, circuits[i].vlan);
    each(name + "/in", i, dataplane::Direction::in);
    each(name + "/out", i, dataplane::Direction::out);
  }
}

/// Likewise with the indexes of the ACL and its entry. An ACL of another length is another ACL.
void name_entries(const Edge& edge, auto each) {
  const auto& acls = edge.settings().acls;
  for (std::size_t acl = 0; acl < acls.size(); ++acl) {
    const std::size_t entries = acls[acl].entries.size();
    for (std::size_t entry = 0; entry <= entries; ++entry) {
      each(fmt::format("{}/{}/{}", acls[acl].name, entry, entries), acl, entry);
    }
  }
}

}  // namespace

Json encode_counts(const dataplane::Dataplane& dataplane, const Edge* edge) {
  Json workers = Json::array(), prefixes = Json::array();
  Json ports = Json::object(), circuits = Json::object(), entries = Json::object();
  Counters running;
  for (const Counters& counters : dataplane.worker_counters()) {
    workers.push_back(named(counters));
    running += counters;
  }
  // The first also stands for those that a reload has removed.
  Counters total = dataplane.counters();
  const Json of_running = named(running);
  name_counts(total, [&](const std::string& name, std::uint64_t count) {
    const std::uint64_t zero = 0, more = count - of_running.value(name, zero);
    if (more != 0) workers[0][name] = workers[0].value(name, zero) + more;
  });
  for (const auto& port : dataplane.ports()) ports[port.name] = named(port.counters);
  for (const auto& [prefix, traffic, exceptions] : dataplane.traffic()) {
    Json parts = Json::array();
    for (const auto& [meter, part] : exceptions) parts.push_back(Json::array({meter, named(part)}));
    prefixes.push_back({{"prefix", prefix ? prefix->to_string() : ""},
                        {"traffic", named(traffic)},
                        {"exceptions", parts}});
  }
  if (edge != nullptr) {
    name_circuits(dataplane, *edge, [&](const std::string& name, std::size_t circuit, auto way) {
      if (Json count = named(edge->count(circuit, way)); !count.empty()) circuits[name] = count;
    });
    name_entries(*edge, [&](const std::string& name, std::size_t acl, std::size_t entry) {
      if (Json count = named(edge->matches(acl, entry)); !count.empty()) entries[name] = count;
    });
  }
  return {{"workers", workers},
          {"ports", ports},
          {"prefixes", prefixes},
          {"circuits", circuits},
          {"acl_entries", entries}};
}

void count_on_from(const Json& counts, dataplane::Dataplane& dataplane, Edge* edge) {
  dataplane::EarlierCounts earlier;
  for (const Json& each : counts.at("workers")) earlier.workers.push_back(unnamed<Counters>(each));
  for (const auto& each : counts.at("ports").items()) {
    earlier.ports.emplace_back(each.key(), unnamed<PortCounters>(each.value()));
  }
  for (const Json& each : counts.at("prefixes")) {
    auto& prefix = earlier.traffic.emplace_back();
    if (const auto parsed = net::MappingPrefix::parse(each.at("prefix").get<std::string>())) {
      prefix.mapping_prefix = *parsed;
    }
    prefix.traffic = unnamed<Traffic>(each.at("traffic"));
    for (const Json& part : each.at("exceptions")) {
      prefix.exceptions.emplace_back(part.at(0).get<dataplane::ExceptionMeter>(),
                                     unnamed<Traffic>(part.at(1)));
    }
  }
  dataplane.count_on_from(earlier);
  if (edge == nullptr) return;

  const Json& circuits = counts.at("circuits");
  name_circuits(dataplane, *edge, [&](const std::string& name, std::size_t circuit, auto way) {
    if (!circuits.contains(name)) return;
    edge->count_on_from(circuit, way, unnamed<CircuitCount>(circuits.at(name)));
  });
  const Json& entries = counts.at("acl_entries");
  name_entries(*edge, [&](const std::string& name, std::size_t acl, std::size_t entry) {
    if (!entries.contains(name)) return;
    edge->match_on_from(acl, entry, unnamed<dataplane::PacketCount>(entries.at(name)));
  });
}

}  // namespace fourmap::control::takeover
