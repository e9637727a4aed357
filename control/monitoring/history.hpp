// The recent past of the PE's counters, as rates, so that the status page opens with full graphs.
#pragma once

#include <deque>

#include "control/api/router.hpp"

namespace fourmap::control {

class History {
 public:
  /// The means over one period.
  struct Point {
    std::uint64_t number = 0;                                   ///< From 1.
    net::UnixTime time = 0;                                     ///< Of its end.
    std::array<float, dataplane::outcomes.size()> forwarded{};  ///< Packets a second.
    std::array<float, dataplane::drop_reasons.size()> dropped{};
    std::vector<float> bits_in, bits_out;                   ///< A second, by port.
    std::shared_ptr<const std::vector<std::string>> ports;  ///< The names that they had then.
  };

  History(io::Loop& loop, const api::Router& router, std::chrono::seconds period, std::size_t kept);

  [[nodiscard]] std::chrono::seconds period() const { return period_; }
  [[nodiscard]] std::size_t kept() const { return kept_; }
  /// The oldest that is kept and has a higher number, or null.
  [[nodiscard]] const Point* after(std::uint64_t number) const;

 private:
  struct Reading {
    io::Clock::time_point at;
    dataplane::Counters packets;
    std::vector<dataplane::PortStatus> ports;
  };

  [[nodiscard]] Reading read() const;
  void record();

  const api::Router& router_;
  std::chrono::seconds period_;
  std::size_t kept_;
  Reading last_;
  std::deque<Point> points_;
  io::Timer timer_;
};

/// Of a counter that may have begun again.
inline float rate_of(std::uint64_t before, std::uint64_t after, io::Clock::duration passed) {
  return static_cast<float>(after >= before ? after - before : 0) /
         std::chrono::duration<float>(passed).count();
}

}  // namespace fourmap::control
