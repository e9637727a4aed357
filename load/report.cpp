#include "load/report.hpp"

#include <nlohmann/json.hpp>

#include "load/statistics.hpp"

namespace fourmap::load {
namespace {

using Json = nlohmann::ordered_json;

constexpr std::array<std::pair<const char*, double Latency::*>, 5> percentiles{{
    {"min", &Latency::min},
    {"p50", &Latency::p50},
    {"p99", &Latency::p99},
    {"p99.9", &Latency::p999},
    {"max", &Latency::max},
}};

template <class Choice>
std::string_view name(Choice choice, std::span<const std::string_view> names) {
  return names[static_cast<std::size_t>(choice)];
}

template <class T>
Json or_null(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

std::optional<Spread> spread_of(const std::vector<Trial>& trials, double Latency::* percentile) {
  std::vector<double> values;
  for (const Trial& trial : trials) {
    if (trial.latency) values.push_back(*trial.latency.*percentile);
  }
  return values.empty() ? std::nullopt : std::optional(Spread::of(values));
}

Json json_of(const Trial& trial) {
  Json json{{"seconds", trial.plan.seconds},
            {"asked_rate", or_null(trial.plan.rate)},
            {"offered_rate", trial.offered_rate()},
            {"received_rate", trial.received_rate()},
            {"sent", trial.sent},
            {"received", trial.arrivals.received},
            {"lost", trial.lost()},
            {"loss_percent", trial.loss_percent()},
            {"wrong", trial.arrivals.wrong},
            {"duplicated", trial.arrivals.duplicated},
            {"reordered", trial.arrivals.reordered},
            {"other", trial.arrivals.other + trial.sent_back},
            {"generator_idle", trial.idle},
            {"generator_limited", trial.generator_limited()}};
  if (trial.arrivals.clamped > 0) json["mss_clamped"] = trial.arrivals.clamped;
  if (!trial.arrivals.by_next_hop.empty()) {
    json["encapsulated"] = trial.arrivals.encapsulated;
    json["by_next_hop"] = trial.arrivals.by_next_hop;
  }
  if (const auto& outages = trial.outages) {
    json["outages"] = {{"count", outages->count},
                       {"longest_seconds", outages->longest},
                       {"longest_at_seconds", outages->longest_at},
                       {"total_seconds", outages->total},
                       {"recovered", outages->recovered}};
  }
  if (trial.latency) {
    for (const auto& [key, member] : percentiles) json["latency_us"][key] = *trial.latency.*member;
  }
  return json;
}

Json json_of(const std::vector<Trial>& trials) {
  Json all = Json::array();
  for (const Trial& trial : trials) all.push_back(json_of(trial));
  return all;
}

Json json_of(const Row& row) {
  Json json{{"direction", row.directions()},
            {"size", row.size},
            {"line_rate", or_null(row.line_rate)},
            {"fault", or_null(row.fault())}};
  if (row.throughput) {
    json["throughput"] = {{"rate", row.throughput->rate},
                          {"limit", name(row.throughput->limit, limit_names)},
                          {"trials", json_of(row.throughput->trials)}};
  }
  for (const auto& [key, member] : percentiles) {
    if (const auto spread = spread_of(row.trials, member)) {
      json["latency_us"][key] = {
          {"median", spread->median}, {"min", spread->min}, {"max", spread->max}};
    }
  }
  json["trials"] = json_of(row.trials);
  for (const Row& way : row.ways()) json["directions"].push_back(json_of(way));
  return json;
}

std::string line(std::string_view direction, std::string_view size,
                 const std::vector<std::string>& cells, std::string_view remark = {}) {
  return fmt::format("{:<15} {:>5} {:>11}{}{}\n", direction, size, fmt::join(cells, " "),
                     remark.empty() ? "" : "  ", remark);
}

std::string whole(double value) { return fmt::format("{:.0f}", value); }

std::string share_of_line(double rate, const Row& row) {
  return row.line_rate ? fmt::format("{:.1f}", 100 * rate / *row.line_rate) : "-";
}

std::string_view remark(bool generator_limited) {
  return generator_limited ? "the generator is the limit" : "";
}

std::string lines_of(Test test, const Row& row) {
  const std::string_view title = row.reverse ? "sum" : name(row.direction, direction_names);
  const auto at_rate = [&](double rate, std::vector<std::string> more, std::string_view note) {
    more.insert(more.begin(), {whole(rate), share_of_line(rate, row)});
    return line(title, row.size, more, note);
  };
  if (row.fault()) return line(title, row.size, {"-"}, "failed");
  if (row.trials.empty()) {
    const Limit limit = row.throughput->limit;
    return at_rate(
        row.throughput->rate, {},
        limit == Limit::ceiling ? "no higher rate was tried" : remark(limit == Limit::generator));
  }
  if (test == Test::latency) {
    std::vector<double> rates;
    Trial all;
    for (const Trial& trial : row.trials) {
      rates.push_back(trial.offered_rate());
      all.sent += trial.sent;
      all.arrivals += trial.arrivals;
    }
    std::vector cells{fmt::format("{:.4g}", all.loss_percent())};
    for (const auto& [key, member] : percentiles) {
      const auto spread = spread_of(row.trials, member);
      cells.push_back(spread ? fmt::format("{:.1f}", spread->median) : "-");
    }
    const bool limited = std::ranges::any_of(row.trials, &Trial::generator_limited) ||
                         (row.throughput && row.throughput->limit == Limit::generator);
    return at_rate(Spread::of(rates).median, cells, remark(limited));
  }
  if (test == Test::outage) {
    const Trial& trial = row.trials.front();
    const Outages& outages = *trial.outages;
    const auto milliseconds = [](double seconds) { return fmt::format("{:.2f}", seconds * 1e3); };
    return at_rate(
        trial.offered_rate(),
        {std::to_string(trial.lost()), std::to_string(outages.count), milliseconds(outages.longest),
         milliseconds(outages.total), milliseconds(trial.latency->max / 1e6)},
        outages.recovered ? remark(trial.generator_limited()) : "still out at the end");
  }
  std::string lines;
  for (const Trial& trial : row.trials) {
    lines += at_rate(
        trial.offered_rate(),
        {std::to_string(trial.sent), std::to_string(trial.lost()),
         fmt::format("{:.4g}", trial.loss_percent()), std::to_string(trial.arrivals.reordered)},
        remark(trial.generator_limited()));
  }
  return lines;
}

}  // namespace

std::vector<Row> Row::ways() const {
  if (!reverse) return {};
  std::vector<Row> both{{direction, size}, {*reverse, size}};
  for (std::size_t i = 0; i < both.size(); ++i) {
    Row& way = both[i];
    if (line_rate) way.line_rate = *line_rate / 2;
    for (const Trial& trial : trials) way.trials.push_back(trial.ways[i]);
    if (!throughput) continue;
    way.throughput = Throughput{throughput->rate / 2, throughput->limit};
    for (const Trial& trial : throughput->trials) way.throughput->trials.push_back(trial.ways[i]);
  }
  return both;
}

std::string Row::directions() const {
  const std::string first(name(direction, direction_names));
  return reverse ? fmt::format("{}+{}", first, name(*reverse, direction_names)) : first;
}

std::optional<std::string> Row::fault() const {
  if (!trials.empty()) return trials.back().fault();
  return throughput ? throughput->trials.back().fault() : std::nullopt;
}

std::string table_heading(Test test) {
  std::vector<std::string> headings{"Frames/s", "% of line"};
  if (test == Test::latency) {
    headings.emplace_back("Loss %");
    for (const auto& [key, member] : percentiles) headings.push_back(fmt::format("{} us", key));
  } else if (test == Test::outage) {
    headings.insert(headings.end(), {"Lost", "Outages", "Longest ms", "Total ms", "Delay ms"});
  } else if (test != Test::throughput) {
    headings.insert(headings.end(), {"Sent", "Lost", "Loss %", "Reordered"});
  }
  return line("Direction", "Size", headings);
}

std::string table_lines(Test test, const Row& row) {
  if (!row.reverse) return lines_of(test, row);
  std::string lines;
  for (const Row& way : row.ways()) lines += lines_of(test, way);
  // Outages of two directions overlap, so their sum says nothing.
  return test == Test::outage ? lines : lines + lines_of(test, row);
}

std::string Report::to_json() const {
  Json json{{"test", name(test, test_names)},
            {"forwarder", name(forwarder, forwarder_names)},
            {"drivers", {{"customer", customer_driver}, {"core", core_driver}}},
            {"remote_blocks", remote_blocks},
            {"addresses", addresses},
            {"workload", workload ? Json(name(*workload, workload_names)) : Json()},
            {"hosts", layout.customers.hosts},
            {"neighbours", layout.customers.neighbours},
            {"vlans", layout.customers.first_vlan == 0 ? 0 : layout.customers.vlans},
            {"next_hops", layout.next_hops},
            {"capture", nullptr},
            {"rows", Json::array()}};
  if (const auto& counts = replayed_and_skipped) {
    json["capture"] = {{"packets", counts->first}, {"skipped", counts->second}};
  }
  for (const Row& row : rows) json["rows"].push_back(json_of(row));
  return json.dump(2);
}

}  // namespace fourmap::load
