#include "io/metrics.hpp"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <limits>
#include <sstream>

namespace fourmap::io {

Metrics::Metrics() = default;
Metrics::~Metrics() = default;

Metrics& Metrics::gauge(std::string name, std::string help) {
  families_.push_back({std::move(name), std::move(help), prometheus::MetricType::Gauge});
  return *this;
}

Metrics& Metrics::counter(std::string name, std::string help) {
  families_.push_back({std::move(name), std::move(help), prometheus::MetricType::Counter});
  return *this;
}

void Metrics::histogram(std::string name, std::string help, std::span<const double> bounds,
                        std::span<const std::uint64_t> counts, double sum) {
  families_.push_back({std::move(name), std::move(help), prometheus::MetricType::Histogram});
  auto& histogram = families_.back().metric.emplace_back().histogram;
  histogram.sample_sum = sum;
  for (std::size_t i = 0; i < counts.size(); ++i) {
    histogram.sample_count += counts[i];
    const double bound = i < bounds.size() ? bounds[i] : std::numeric_limits<double>::infinity();
    histogram.bucket.push_back({histogram.sample_count, bound});
  }
}

void Metrics::add_sample(double value, Labels labels) {
  prometheus::ClientMetric& sample = families_.back().metric.emplace_back();
  sample.gauge.value = sample.counter.value = value;
  for (const auto& [name, text] : labels) {
    sample.label.push_back({std::string(name), std::string(text)});
  }
}

std::string Metrics::text() const {
  std::ostringstream out;
  prometheus::TextSerializer().Serialize(out, families_);
  return std::move(out).str();
}

}  // namespace fourmap::io
