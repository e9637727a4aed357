// The metrics of circuits and ACL entries. There may be a hundred thousand, so they are written in
// slices.
#include <deque>

#include "control/monitoring/monitoring.hpp"

namespace fourmap::control {
namespace {

using dataplane::Edge;

constexpr std::size_t metric_rows_per_slice = 128;

/// A family whose samples come from rows that are numbered from 0.
struct SlicedFamily {
  std::string name;
  std::string help;
  std::size_t rows = 0;
  std::function<void(io::Metrics&, std::size_t row)> add_row;
};

/// `add` is called for each circuit and direction.
template <class Add>
SlicedFamily circuit_family(const Edge& edge, std::string_view name, std::string help, Add add) {
  return {fmt::format("fourmap_circuit_{}_total", name), std::move(help),
          edge.settings().circuits.size(), [&edge, add](io::Metrics& metrics, std::size_t row) {
            for (const auto direction : dataplane::both_directions) {
              add(metrics, edge.settings().circuits[row], direction, edge.count(row, direction));
            }
          }};
}

SlicedFamily passed_family(const Edge& edge, std::string_view name, std::string help,
                           std::uint64_t dataplane::PacketCount::* member) {
  return circuit_family(
      edge, name, std::move(help),
      [member](io::Metrics& metrics, auto& circuit, auto direction, const auto& count) {
        metrics.add(count.passed.*member,
                    {{"circuit", circuit.name}, {"direction", name_of(direction)}});
      });
}

/// Only for the causes that the circuit has, or has had.
void add_circuit_drops(io::Metrics& metrics, const dataplane::Circuit& circuit,
                       dataplane::Direction direction, const dataplane::CircuitCount& count) {
  const auto& [acl, police] = circuit.filters[std::size_t(direction)];
  const bool checked = direction == dataplane::Direction::in && circuit.checks_sources();
  for (const auto& [cause, packets, possible] : {std::tuple{"forged", count.forged, checked},
                                                 {"denied", count.denied, acl.has_value()},
                                                 {"policed", count.policed, police.has_value()}}) {
    if (!possible && packets == 0) continue;
    metrics.add(packets,
                {{"circuit", circuit.name}, {"direction", name_of(direction)}, {"cause", cause}});
  }
}

SlicedFamily acl_family(const Edge& edge, std::string_view name, std::string help,
                        std::uint64_t dataplane::PacketCount::* member) {
  std::size_t rows = 0;
  for (const auto& acl : edge.settings().acls) rows += acl.entries.size() + 1;
  return {fmt::format("fourmap_acl_matched_{}_total", name), std::move(help), rows,
          [&edge, member, acl = std::size_t{0}, first = std::size_t{0}](io::Metrics& metrics,
                                                                        std::size_t row) mutable {
            const dataplane::Acl& list = edge.settings().acls[acl];
            const std::size_t entry = row - first;
            const bool is_default = entry == list.entries.size();
            metrics.add(edge.matches(acl, entry).*member,
                        {{"acl", list.name},
                         {"entry", is_default ? "default" : std::to_string(entry + 1)}});
            if (!is_default) return;
            ++acl;
            first = row + 1;
          }};
}

}  // namespace

io::Page::Rest edge_metrics(const api::Router& router) {
  const auto edge = router.edge();
  if (!edge) return {};
  using Count = dataplane::PacketCount;
  std::deque<SlicedFamily> families{
      passed_family(*edge, "packets", "IPv4 packets forwarded.", &Count::packets),
      passed_family(*edge, "bytes", "Bytes of IPv4 forwarded.", &Count::bytes),
      circuit_family(*edge, "dropped_packets", "Packets that the circuit's checks dropped.",
                     add_circuit_drops),
      acl_family(*edge, "packets", "Packets that an entry matched.", &Count::packets),
      acl_family(*edge, "bytes", "Bytes of IPv4 that an entry matched.", &Count::bytes)};
  return [edge, families = std::move(families), row = std::size_t{0}](std::string& out) mutable {
    const SlicedFamily& family = families.front();
    io::Metrics metrics;
    metrics.counter(family.name, family.help);
    const bool begun = row > 0;
    for (const auto end = std::min(row + metric_rows_per_slice, family.rows); row < end; ++row) {
      family.add_row(metrics, row);
    }
    std::string text = metrics.text();
    // A family has its HELP and TYPE lines once.
    if (begun) text.erase(0, text.find('\n', text.find('\n') + 1) + 1);
    out += text;
    if (row == family.rows) {
      row = 0;
      families.pop_front();
    }
    return !families.empty();
  };
}

}  // namespace fourmap::control
