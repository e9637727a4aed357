#include "control/config/edge.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <set>

#include "net/number.hpp"
#include "net/protocol.hpp"

namespace fourmap::control::config {
namespace {

using namespace dataplane;

constexpr std::size_t longest_edge_name = 64;
constexpr std::size_t most_listed_sources = 1'000'000;

std::string read_edge_name(const Value& value) {
  const std::string name(net::trim(value.as<std::string>()));
  if (name.empty() || name.size() > longest_edge_name || net::printable(name) != name) {
    value.refuse(fmt::format("a name has 1 to {} printable ASCII characters", longest_edge_name));
  }
  return name;
}

/// A number of bits a second, such as 64000, "100M" or "2.5G".
std::uint64_t read_bit_rate(const Value& value) {
  if (!value.is_text()) return value.integer(Rate::least, Rate::most);
  const std::string text = net::lower_case(net::trim(value.as<std::string>()));
  double number = 0;
  const char* const end = text.data() + text.size();
  const char* const rest = std::from_chars(text.data(), end, number, std::chars_format::fixed).ptr;
  constexpr std::array<std::string_view, 5> units{"", "k", "m", "g", "t"};
  const auto* const unit = std::ranges::find(units, net::trim({rest, end}));
  number *= std::pow(1000, unit - units.begin());
  if (unit == units.end() || !(number >= Rate::least && number <= Rate::most)) {
    value.refuse(R"(must be bits a second from "8k" to "1T", such as "100M" or "2.5G")");
  }
  return std::llround(number);
}

std::optional<Rate> read_rate(const Section& section, std::string_view key) {
  const auto value = section.value(key);
  if (!value) return std::nullopt;
  Rate rate{read_bit_rate(value->is_table() ? section.section(key).required("rate") : *value)};
  // A fiftieth of a second.
  rate.burst_bytes = std::max(rate.bits_per_second / 8 / 50, Rate::least_burst);
  if (value->is_table()) {
    rate.burst_bytes =
        section.section(key).number("burst", rate.burst_bytes, Rate::least_burst, Rate::most_burst);
  }
  return rate;
}

PortRange read_port_range(const Section& section, std::string_view key, const AclEntry& entry) {
  const auto value = section.value(key);
  if (!value) return {};
  if (!net::Protocol{entry.protocol.value_or(0)}.has_ports()) {
    value->refuse("needs a protocol that has ports: tcp, udp, dccp, sctp or udplite");
  }
  if (entry.later_fragments) value->refuse("later fragments have no ports");
  const std::string text =
      value->is_text() ? value->as<std::string>() : std::to_string(value->as<std::uint16_t>());
  const std::size_t dash = text.find('-');
  const auto first =
      net::parse_number<std::uint16_t>(net::trim(std::string_view(text).substr(0, dash)));
  const auto last =
      net::parse_number<std::uint16_t>(net::trim(std::string_view(text).substr(dash + 1)));
  if (!first || !last || *first > *last) {
    value->refuse(R"(must be a port, or a range such as "1024-65535")");
  }
  return {*first, *last};
}

AclEntry read_acl_entry(const Section& section) {
  AclEntry entry{.source = section.get("source", net::Ipv4Prefix()),
                 .destination = section.get("destination", net::Ipv4Prefix()),
                 .later_fragments = section.get("fragments", false),
                 .permit = section.required("action").one_of({"permit", "deny"}) == 0,
                 .police = read_rate(section, "police")};
  if (const auto value = section.value("protocol")) {
    entry.protocol =
        value->is_text() ? value->as<net::Protocol>().number : value->as<std::uint8_t>();
  }
  entry.source_port = read_port_range(section, "source-port", entry);
  entry.destination_port = read_port_range(section, "destination-port", entry);
  if (const auto dscp = section.value("set-dscp")) entry.dscp = dscp->integer(0, 63);
  for (const char* key : {"police", "set-dscp"}) {
    if (!entry.permit && section.has(key)) section.refuse(key, "has no effect with deny");
  }
  return entry;
}

class EdgeReader {
 public:
  void add_acl(const Section& section) {
    Acl acl{
        .name = read_edge_name(section.required("name")),
        .permit_by_default = section.choice("default", true, {{"permit", true}, {"deny", false}})};
    const std::vector<Section> entries = section.sections("entries");
    entries_ += entries.size();
    if (entries.size() > Acl::max_entries || entries_ > EdgeSettings::max_acl_entries) {
      section.refuse("entries", fmt::format("an ACL may have {} entries at most, and all {}",
                                            Acl::max_entries, EdgeSettings::max_acl_entries));
    }
    for (const Section& entry : entries) acl.entries.push_back(read_acl_entry(entry));
    const std::size_t policers =
        std::ranges::count_if(acl.entries, [](auto& entry) { return entry.police.has_value(); });
    if (!acls_.try_emplace(acl.name, edge_.acls.size(), policers).second) {
      section.refuse("name", "another ACL has this name");
    }
    edge_.acls.push_back(std::move(acl));
  }

  void add_port(const Section& section, PortId port, const std::string& name,
                const host::PortConfig& config) {
    add_circuit(section, {.port = port, .name = name}, config.role);
    const std::vector<Section> vlans = section.sections("vlan");
    for (std::size_t i = 0; i < vlans.size(); ++i) {
      const auto [id, role] = config.vlans[i];
      const auto given = vlans[i].value("name");
      edge_.enabled |= given.has_value();
      add_circuit(vlans[i],
                  {port, id, given ? read_edge_name(*given) : fmt::format("{}.{}", name, id)},
                  role);
    }
  }

  EdgeSettings finish(const Section& root) && {
    edge_.enabled |= root.section("pe").get("meter-circuits", false) || root.has("sflow");
    if (edge_.enabled && edge_.circuits.size() > EdgeSettings::max_circuits) {
      root.refuse("port", fmt::format("there may be {} circuits at most, ports and VLANs together",
                                      EdgeSettings::max_circuits));
    }
    return std::move(edge_);
  }

 private:
  void add_circuit(const Section& section, const Circuit& plain, Role role) {
    Circuit circuit = plain;
    if (const auto value = section.value("source-check")) read_source_check(*value, circuit);
    circuit.trusts_dscp = section.get("trust-dscp", true);
    for (const Direction direction : both_directions) {
      circuit.filters[std::size_t(direction)] = read_filters(section, name_of(direction));
    }
    if (circuit != plain && role == Role::none) {
      section.refuse("role",
                     "no packet is taken here, so nothing can be checked, filtered or "
                     "policed; a port's keys do not hold for the VLANs that it lists");
    }
    if (const auto value = section.value("customer")) circuit.customer = read_edge_name(*value);
    edge_.enabled |= circuit != plain;
    // Names that nobody chose may clash in a config that uses none of this.
    if (!names_.insert(circuit.name).second && edge_.enabled) {
      section.refuse("name", "another circuit has this name");
    }
    edge_.circuits.push_back(std::move(circuit));
  }

  void read_source_check(const Value& value, Circuit& circuit) {
    const std::vector<Value> elements = value.elements();
    if (elements.empty()) value.refuse(R"(must be "strict", "off", or a list of prefixes)");
    listed_ += elements.size();
    if (listed_ > most_listed_sources) {
      value.refuse(fmt::format("all lists may have {} prefixes at most", most_listed_sources));
    }
    for (const Value& element : elements) {
      const std::string text = element.as<std::string>();
      if (text.find_first_of(".:/") != std::string::npos) {
        circuit.sources.push_back(element.as<net::Ipv4Prefix>());
      } else if (element.one_of({"strict", "off"}) == 0) {
        circuit.strict = true;
      } else if (elements.size() > 1) {
        element.refuse(R"("off" must stand alone)");
      }
    }
  }

  Circuit::Filters read_filters(const Section& section, std::string_view direction) {
    const std::string police = fmt::format("police-{}", direction);
    const std::string acl = fmt::format("acl-{}", direction);
    Circuit::Filters filters{.police = read_rate(section, police)};
    if (filters.police) ++policers_;
    if (const auto value = section.value(acl)) {
      const std::string name = read_edge_name(*value);
      const auto found = acls_.find(name);
      if (found == acls_.end()) value->refuse(fmt::format(R"(no [[acl]] is named "{}")", name));
      filters.acl = found->second.first;
      policers_ += found->second.second;
    }
    if (policers_ > EdgeSettings::max_policers) {
      section.refuse(filters.acl ? acl : police,
                     fmt::format("there may be {} policers at most, and those of an ACL count for "
                                 "each use of it",
                                 EdgeSettings::max_policers));
    }
    return filters;
  }

  EdgeSettings edge_;
  /// The index of each, and how many of its entries police.
  std::map<std::string, std::pair<std::size_t, std::size_t>> acls_;
  std::set<std::string> names_;
  std::size_t entries_ = 0, policers_ = 0, listed_ = 0;
};

}  // namespace

EdgeSettings read_edge(const Section& root, const host::Config& host) {
  EdgeReader reader;
  for (const Section& acl : root.sections("acl")) reader.add_acl(acl);
  const std::vector<Section> ports = root.sections("port");
  for (std::size_t port = 0; port < ports.size(); ++port) {
    reader.add_port(ports[port], port, host.dataplane.ports[port].name, host.ports[port]);
  }
  return std::move(reader).finish(root);
}

}  // namespace fourmap::control::config
