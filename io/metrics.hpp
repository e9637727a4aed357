// One scrape's worth of Prometheus metrics.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <span>
#include <string>
#include <vector>

namespace prometheus {
struct MetricFamily;
}

namespace fourmap::io {

/// `gauge` and `counter` start a family, and `add` gives it a sample.
class Metrics {
 public:
  using Labels = std::initializer_list<std::pair<std::string_view, std::string_view>>;

  Metrics();
  ~Metrics();

  Metrics& gauge(std::string name, std::string help);
  Metrics& counter(std::string name, std::string help);
  /// A whole family. `counts` has the observations for each of the upper `bounds` that exceed the
  /// bound before it, and then those that exceed the last.
  void histogram(std::string name, std::string help, std::span<const double> bounds,
                 std::span<const std::uint64_t> counts, double sum);
  template <class Number>
  void add(Number value, Labels labels = {}) {
    add_sample(static_cast<double>(value), labels);
  }
  [[nodiscard]] std::string text() const;

 private:
  void add_sample(double value, Labels labels);

  std::vector<prometheus::MetricFamily> families_;
};

}  // namespace fourmap::io
