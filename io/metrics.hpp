// One scrape's worth of Prometheus metrics.
#pragma once

#include <initializer_list>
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
