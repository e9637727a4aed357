#include "control/monitoring/circuit_rates.hpp"

#include "control/monitoring/history.hpp"

namespace fourmap::control {
namespace {

constexpr std::chrono::seconds pause_between_readings{2};
constexpr std::size_t circuits_read_in_a_turn = 256;

}  // namespace

CircuitRates::CircuitRates(io::Loop& loop, const api::Router& router)
    : router_(router), timer_(loop) {
  timer_.start({}, [this] { read_some(); });
}

CircuitRates::Rates CircuitRates::of(const dataplane::Circuit& circuit) const {
  const auto found = known_.find(dataplane::circuit_key(circuit.port, circuit.vlan));
  return found == known_.end() ? Rates{} : found->second.rates;
}

void CircuitRates::read_some() {
  const auto edge = router_.edge();
  const std::size_t size = edge ? edge->settings().circuits.size() : 0;
  const auto now = io::Clock::now();
  for (const std::size_t end = std::min(next_ + circuits_read_in_a_turn, size); next_ < end;
       ++next_) {
    const dataplane::Circuit& circuit = edge->settings().circuits[next_];
    const auto [entry, is_new] =
        known_.try_emplace(dataplane::circuit_key(circuit.port, circuit.vlan));
    Known& known = entry->second;
    for (const auto direction : dataplane::both_directions) {
      const auto i = std::size_t(direction);
      const std::uint64_t before =
          std::exchange(known.bytes[i], edge->count(next_, direction).passed.bytes);
      if (!is_new) known.rates[i] = 8 * rate_of(before, known.bytes[i], now - known.at);
    }
    known.at = now;
  }
  if (next_ >= size) next_ = 0;
  timer_.start(next_ == 0 ? pause_between_readings : std::chrono::seconds(0),
               [this] { read_some(); });
}

}  // namespace fourmap::control
