// The read-only status page, and the data that it asks for.
#pragma once

#include "control/monitoring/circuit_rates.hpp"
#include "control/monitoring/history.hpp"
#include "io/monitor.hpp"

namespace fourmap::control {

class StatusPage {
 public:
  StatusPage(io::Loop& loop, const api::Router& router);

  [[nodiscard]] std::optional<io::Page> get(std::string_view path, std::string_view query) const;

 private:
  const api::Router& router_;
  History minutes_;
  History day_;
  CircuitRates circuit_rates_;
};

}  // namespace fourmap::control
