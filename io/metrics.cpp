#include "io/metrics.hpp"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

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
