// The daemon's life as one state machine. What systemd, the IGP, BGP and probes are told of our
// readiness all follows from the phase. There is no I/O in here.
#pragma once

#include <array>
#include <functional>
#include <string_view>

namespace fourmap::control {

enum class Phase : std::uint8_t {
  starting,          ///< Linux's links and routes are being read.
  waiting_for_data,  ///< For the first RPKI data, and for the workers to have what follows from it.
  ready,
  diverting,  ///< BGP announces us as a last resort, and the traffic leaves.
  drained,    ///< The IGP has lost our mapping prefixes too.
  returning,  ///< The IGP has them again. BGP follows when it has converged.
  draining,   ///< On the way to a stop, our routes are withdrawn, and we forward while the network
              ///< converges.
  stopped,
};
inline constexpr std::array<std::string_view, 8> phase_names{
    "starting", "waiting-for-data", "ready",    "diverting",
    "drained",  "returning",        "draining", "stopped"};

class Lifecycle {
 public:
  enum class Event : std::uint8_t {
    host_loaded,
    data_committed,
    drain,
    undrain,
    stop_signal,
    drain_time_over
  };

  explicit Lifecycle(std::function<void(Phase)> entered) : entered_(std::move(entered)) {}

  [[nodiscard]] Phase phase() const { return phase_; }

  /// An event that means nothing in the present phase is ignored.
  void handle(Event event) {
    for (const auto& [from, on, to] : transitions) {
      if (from == phase_ && on == event) return entered_(phase_ = to);
    }
  }

 private:
  struct Transition {
    Phase from;
    Event on;
    Phase to;
  };
  static constexpr std::array<Transition, 16> transitions{{
      {Phase::starting, Event::host_loaded, Phase::waiting_for_data},
      {Phase::waiting_for_data, Event::data_committed, Phase::ready},
      {Phase::ready, Event::drain, Phase::diverting},
      {Phase::returning, Event::drain, Phase::diverting},
      {Phase::diverting, Event::drain_time_over, Phase::drained},
      {Phase::diverting, Event::undrain, Phase::returning},
      {Phase::drained, Event::undrain, Phase::returning},
      {Phase::returning, Event::drain_time_over, Phase::ready},
      {Phase::diverting, Event::stop_signal, Phase::draining},
      {Phase::drained, Event::stop_signal, Phase::draining},
      {Phase::returning, Event::stop_signal, Phase::draining},
      {Phase::starting, Event::stop_signal, Phase::draining},
      {Phase::waiting_for_data, Event::stop_signal, Phase::draining},
      {Phase::ready, Event::stop_signal, Phase::draining},
      {Phase::draining, Event::drain_time_over, Phase::stopped},
      {Phase::draining, Event::stop_signal, Phase::stopped},
  }};

  Phase phase_ = Phase::starting;
  std::function<void(Phase)> entered_;
};

}  // namespace fourmap::control
