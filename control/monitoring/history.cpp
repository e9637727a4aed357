#include "control/monitoring/history.hpp"

#include "io/time.hpp"

namespace fourmap::control {

History::History(io::Loop& loop, const api::Router& router, std::chrono::seconds period,
                 std::size_t kept)
    : router_(router), period_(period), kept_(kept), timer_(loop) {
  // The ports are open once the loop runs.
  timer_.start({}, [this] {
    last_ = read();
    timer_.repeat(period_, [this] { record(); });
  });
}

History::Reading History::read() const {
  return {io::Clock::now(), router_.counters(), router_.dataplane().ports()};
}

void History::record() {
  const Reading before = std::exchange(last_, read());
  const auto passed = last_.at - before.at;
  Point point{points_.empty() ? 1 : points_.back().number + 1, io::clock_time()};
  const auto fill = [&](auto& rates, const auto& from, const auto& to) {
    for (std::size_t i = 0; i < rates.size(); ++i) rates[i] = rate_of(from[i], to[i], passed);
  };
  fill(point.forwarded, before.packets.by_outcome, last_.packets.by_outcome);
  fill(point.dropped, before.packets.by_drop, last_.packets.by_drop);
  std::vector<std::string> names;
  for (const dataplane::PortStatus& port : last_.ports) {
    const auto same = std::ranges::find(before.ports, port.number, &dataplane::PortStatus::number);
    if (same == before.ports.end()) continue;
    const dataplane::PortCounters &from = same->counters, &to = port.counters;
    names.push_back(port.name);
    point.bits_in.push_back(8 * rate_of(from.rx_bytes, to.rx_bytes, passed));
    point.bits_out.push_back(8 * rate_of(from.tx_bytes, to.tx_bytes, passed));
  }
  point.ports = !points_.empty() && *points_.back().ports == names
                    ? points_.back().ports
                    : std::make_shared<const std::vector<std::string>>(std::move(names));
  points_.push_back(std::move(point));
  if (points_.size() > kept_) points_.pop_front();
}

const History::Point* History::after(std::uint64_t number) const {
  if (points_.empty() || number >= points_.back().number) return nullptr;
  const std::uint64_t first = points_.front().number;
  return &points_[number < first ? 0 : number + 1 - first];
}

}  // namespace fourmap::control
