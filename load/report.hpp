// Results as a table, or as JSON.
#pragma once

#include "load/settings.hpp"

namespace fourmap::load {

/// What one test found for one direction and size.
struct Row {
  Direction direction;
  std::string size;
  std::optional<double> line_rate;  ///< If the ports know their speed.
  std::optional<Throughput> throughput;
  std::vector<Trial> trials;  ///< Other than those of the search for the throughput.
  /// With this, the row is the sum of `direction` and this one.
  std::optional<Direction> reverse;

  /// The two rows of which this is the sum, or none.
  [[nodiscard]] std::vector<Row> ways() const;
  /// As `--direction` has it.
  [[nodiscard]] std::string directions() const;
  [[nodiscard]] std::optional<std::string> fault() const;
};

std::string table_heading(Test test);
/// A row may take several lines.
std::string table_lines(Test test, const Row& row);

struct Report {
  Test test;
  Forwarder forwarder;
  std::string customer_driver;
  std::string core_driver;
  std::size_t remote_blocks;
  std::size_t addresses;
  Layout layout;
  std::optional<Workload> workload;
  std::optional<std::pair<std::size_t, std::size_t>> replayed_and_skipped;
  std::vector<Row> rows;

  [[nodiscard]] std::string to_json() const;
};

}  // namespace fourmap::load
