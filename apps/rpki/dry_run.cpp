#include "apps/rpki/dry_run.hpp"

#include "apps/rpki/snapshot.hpp"
#include "control/api/protocol.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

/// One table of the report. Only its first rows are kept.
class ForecastTable {
 public:
  static constexpr std::size_t most_rows = 1000;

  explicit ForecastTable(std::vector<std::string> headings) : rows_{std::move(headings)} {}

  void add(std::vector<std::string> row) {
    if (count_++ < most_rows) rows_.push_back(std::move(row));
  }
  [[nodiscard]] bool empty() const { return count_ == 0; }

  void print(std::string_view title) const {
    if (empty()) return;
    fmt::print("{}: {}\n", title, count_);
    std::vector<std::size_t> widths(rows_[0].size());
    for (const auto& row : rows_) {
      for (std::size_t i = 0; i + 1 < row.size(); ++i) {
        widths[i] = std::max(widths[i], row[i].size() + 2);
      }
    }
    for (const auto& row : rows_) {
      std::string line;
      for (std::size_t i = 0; i < row.size(); ++i) {
        line += row[i];
        line.append(widths[i] - std::min(widths[i], row[i].size()), ' ');
      }
      fmt::print("{}\n", line);
    }
    if (count_ > most_rows) fmt::print("and {} more\n", count_ - most_rows);
  }

 private:
  std::vector<std::vector<std::string>> rows_;
  std::size_t count_ = 0;
};

Result<> print_forecast(const control::MoaChange& change, const Path& pe) {
  using control::Validity;
  std::optional<control::MoaForecast> forecast;
  std::string title;
  ForecastTable losses({"BLOCK", "MAPPING PREFIX", "SOURCE", "PEER", "STATE", "NOW", "THEN"});
  ForecastTable others = losses;

  const auto begin = [&](const SnapshotHead& head) {
    title = fmt::format("On the PE {}, as of {}", head.pe, io::format_time(head.time));
    forecast.emplace(head.policy, change);
  };
  const auto judge = [&](const SnapshotRule& rule) {
    const auto [now, then] = forecast->add_rule(rule.binding, rule.source, rule.state);
    if (now == then) return;
    (now <= Validity::exception && then > Validity::exception ? losses : others)
        .add({rule.binding.block.to_string(), rule.binding.mapping_prefix.to_string(),
              std::string(name(rule.source)), rule.peer, std::string(name(rule.state)),
              std::string(name(now)), std::string(name(then))});
  };
  TRY(read_snapshot(
      pe, change.range(),
      {begin, [&](const net::Binding& each) { forecast->add_authorisation(each); }, judge}));

  ForecastTable cut_offs({"BLOCK", "RIDES ON", "MAPPING PREFIX"});
  for (const auto& [block, rule] : forecast->cut_offs()) {
    cut_offs.add({block.to_string(), rule.block.to_string(), rule.mapping_prefix.to_string()});
  }
  ForecastTable ignored({"BLOCK", "MAPPING PREFIX"});
  for (const auto& [block, mapping_prefix] : forecast->ignored()) {
    ignored.add({block.to_string(), mapping_prefix.to_string()});
  }

  fmt::print("\n{}:\n", title);
  if (losses.empty()) fmt::print("No rule would lose its validity.\n");
  losses.print("Rules that would lose their validity");
  cut_offs.print("Blocks that would be barred from a shorter exception, and have no rule");
  ignored.print("Bindings that its domain.mapping-prefixes or its filters would hide");
  others.print("Other rules whose validity would change");
  return {};
}

}  // namespace

Result<> print_forecasts(const control::MoaChange& change, std::vector<std::string> pes) {
  std::error_code ignored;
  if (pes.empty() && std::filesystem::is_socket(control::api::default_socket, ignored)) {
    pes.emplace_back(control::api::default_socket);
  }
  if (pes.empty()) {
    fmt::print("\nNo PE was asked, so no rule was checked: name a socket or snapshot with --pe.\n");
  }
  for (const std::string& pe : pes) TRY(print_forecast(change, pe));
  return {};
}

}  // namespace fourmap::rpki
