// What one worker has little of, divided so that a flood on one circuit leaves some for the others.
// Times are in nanoseconds.
#pragma once

#include "dataplane/api/counters.hpp"
#include "dataplane/api/edge.hpp"

namespace fourmap::dataplane {

/// Grows with the circuits that are asked for.
template <class T>
class ByCircuit {
 public:
  T& operator[](CircuitKey key) {
    if (key >= places_.size()) places_.resize(key + 1);
    if (places_[key] == 0) {
      values_.emplace_back();
      places_[key] = values_.size();
    }
    return values_[places_[key] - 1];
  }

 private:
  std::vector<std::uint32_t> places_;
  std::vector<T> values_;
};

/// The ICMP errors that we originate. One token bucket bounds them all. Each circuit and type may
/// take a token only while the bucket holds more than it has lately taken itself: so a flood gets
/// all that the others leave, and never the last tokens.
class ErrorShare {
 public:
  /// Enough for a traceroute's probes to be answered all at once.
  static constexpr std::uint32_t burst = 50;

  bool allow(CircuitKey circuit, Drop reason, std::uint64_t now, std::uint32_t per_second);
  /// True if `allow` would surely say no.
  bool holds_back(CircuitKey circuit, Drop reason, std::uint64_t now) {
    return now < user(circuit, reason).refused_until;
  }

 private:
  struct User {
    double taken = 0;  ///< It fades in the time that the bucket needs for a `burst`.
    std::uint64_t time = 0;
    std::uint64_t refused_until = 0;
  };

  User& user(CircuitKey circuit, Drop reason) {
    return users_[circuit][reason == Drop::too_big ? 0 : reason == Drop::ttl_exceeded ? 1 : 2];
  }

  ByCircuit<std::array<User, 3>> users_;
  double missing_ = 0;  ///< From a full bucket.
  std::uint64_t time_ = 0;
};

/// The slow path, while the worker is behind with its queues. Each circuit has one allowance for
/// 4map6 traffic and one for all else, so that the first cannot crowd out the host's.
class SlowShare {
 public:
  /// More than a receive ring holds, so that a short backlog loses nothing.
  static constexpr std::uint64_t burst = 2048;

  /// How many of the `wanted` packets may go there.
  std::uint32_t allow(CircuitKey circuit, bool transit, std::uint32_t wanted, std::uint64_t now,
                      std::uint32_t per_second);
  /// For 4map6 traffic that has turned out to cost as much as this many more packets.
  void charge(CircuitKey circuit, std::uint32_t packets, std::uint32_t per_second);

 private:
  ByCircuit<std::array<std::uint64_t, 2>> full_at_;  ///< When each token bucket will be full again.
};

}  // namespace fourmap::dataplane
