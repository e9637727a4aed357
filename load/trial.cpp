#include "load/trial.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace fourmap::load {

Arrivals& Arrivals::operator+=(const Arrivals& more) {
  received += more.received;
  duplicated += more.duplicated;
  wrong += more.wrong;
  other += more.other;
  reordered += more.reordered;
  if (first_fault.empty()) first_fault = more.first_fault;
  clamped += more.clamped;
  encapsulated += more.encapsulated;
  by_next_hop.resize(std::max(by_next_hop.size(), more.by_next_hop.size()));
  for (std::size_t i = 0; i < more.by_next_hop.size(); ++i) by_next_hop[i] += more.by_next_hop[i];
  return *this;
}

Trial Trial::sum(std::vector<Trial> ways) {
  Trial all{.plan = ways.front().plan, .idle = ways.front().idle};
  if (all.plan.rate) *all.plan.rate *= static_cast<double>(ways.size());
  for (const Trial& way : ways) {
    all.sent += way.sent;
    all.arrivals += way.arrivals;
    all.overrun |= way.overrun && way.lost() > 0;
  }
  all.ways = std::move(ways);
  return all;
}

std::uint64_t Trial::lost() const { return sent - std::min(sent, arrivals.received); }

double Trial::loss_percent() const {
  return sent == 0 ? 0 : 100 * static_cast<double>(lost()) / static_cast<double>(sent);
}

bool Trial::fell_short() const {
  return plan.rate &&
         static_cast<double>(sent + 1) < *plan.rate * plan.seconds * (1 - rate_tolerance);
}

bool Trial::generator_limited() const {
  if (!plan.rate) return idle < least_idle;
  if (plan.outage && fell_short()) return true;
  return lost() > 0 ? overrun : fell_short();
}

std::optional<std::string> Trial::fault() const {
  for (const Trial& way : ways) {
    if (const auto found = way.fault()) {
      return fmt::format("{} the core, {}", &way == ways.data() ? "towards" : "from", *found);
    }
  }
  if (arrivals.wrong > 0) {
    return fmt::format("{} of {} frames came back wrong; of the first, {}", arrivals.wrong, sent,
                       arrivals.first_fault);
  }
  // A copy that came by another queue than the original is known only by the count.
  if (const auto extra = arrivals.duplicated + arrivals.received - (sent - lost()); extra > 0) {
    return fmt::format("{} frames came back twice", extra);
  }
  if (sent == 0) return "the port took no frame";
  if (arrivals.received > 0) return std::nullopt;
  return fmt::format("none of {} frames came back{}; check the PE's {}", sent,
                     sent_back > 0 ? ", but others came to the sending port" : "",
                     "MAC addresses, rules, routes and MTUs");
}

}  // namespace fourmap::load
