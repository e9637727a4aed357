#include "control/sflow/agent.hpp"

#include <algorithm>

namespace fourmap::control::sflow {
namespace {

using namespace std::chrono_literals;

constexpr auto idle_pause = 20ms;
/// With the sizes of a turn, this bounds the loop's share whatever the rate and the traffic are.
constexpr auto busy_pause = 4ms;
constexpr std::size_t packets_in_a_turn = 128;
constexpr std::size_t circuits_in_a_turn = 128;
constexpr auto age_of_port_states = 1s;

}  // namespace

void Agent::configure(const std::optional<Config>& config, std::shared_ptr<dataplane::Edge> edge) {
  if (!config) {
    timer_.cancel();
    collectors_.clear();
    sources_.clear();
    taken_ = {};
    next_sample_ = 0;
    edge_.reset();
    return;
  }
  std::vector<Collector> before = std::exchange(collectors_, {});
  for (const net::Endpoint& endpoint : config->collectors) {
    const auto kept = std::ranges::find(before, endpoint, &Collector::endpoint);
    collectors_.push_back(kept != before.end() ? std::move(*kept) : Collector(endpoint));
  }
  // The counters of a circuit that comes back begin again, and its sequence numbers must say so.
  std::map<std::uint32_t, SourceState> sources;
  sources.insert(sources_.extract(0));
  for (const dataplane::Circuit& each : edge->settings().circuits) {
    sources.insert(sources_.extract(if_index(dataplane::circuit_key(each.port, each.vlan))));
  }
  sources_ = std::move(sources);

  if (!edge_ || config->counter_seconds != config_.counter_seconds) {
    round_began_ = io::Clock::now();
    next_circuit_ = 0;
  }
  if (!edge_) missed_by_edge_ = edge->missed_samples();
  config_ = *config;
  ports_.clear();
  edge_ = std::move(edge);
  timer_.start(idle_pause, [this] { take_turn(); });
}

void Agent::take_turn() {
  const bool packets_wait = export_packets();
  const bool counters_wait = export_counters();
  flush();
  timer_.start(packets_wait || counters_wait ? busy_pause : idle_pause, [this] { take_turn(); });
}

bool Agent::export_packets() {
  if (next_sample_ == taken_.size()) {
    taken_ = edge_->take_samples();
    next_sample_ = 0;
  }
  if (taken_.empty()) return false;
  const std::uint64_t missed_now = edge_->missed_samples();
  const std::uint64_t lost =
      missed_now - std::min(missed_now, std::exchange(missed_by_edge_, missed_now));
  missed_ += lost;

  // Nobody knows whose samples were lost. Those that were not are the best guess.
  const std::size_t count = std::min(packets_in_a_turn, taken_.size() - next_sample_);
  for (std::size_t i = 0; i < count; ++i) {
    const dataplane::Sample& sample = taken_[next_sample_++];
    const std::uint32_t share = lost / count + (i < lost % count ? 1 : 0);
    SourceState& source = sources_[source_of(sample)];
    ++source.flow_samples;
    source.drops += share;
    source.pool += (1 + share) * sample.rate;
    add(flow_sample(sample, source));
  }
  exported_ += count;
  return count == packets_in_a_turn;
}

bool Agent::export_counters() {
  if (config_.counter_seconds == 0) return false;
  const auto& circuits = edge_->settings().circuits;
  const auto now = io::Clock::now();
  const io::Clock::duration interval = std::chrono::seconds(config_.counter_seconds);
  if (next_circuit_ >= circuits.size()) {
    if (now < round_began_ + interval) return false;
    round_began_ = now < round_began_ + 2 * interval ? round_began_ + interval : now;
    next_circuit_ = 0;
  }
  for (std::size_t left = circuits_in_a_turn; next_circuit_ < circuits.size(); --left) {
    if (now < round_began_ + interval / std::ssize(circuits) * std::int64_t(next_circuit_)) break;
    if (left == 0) return true;
    if (ports_.empty() || now > ports_read_ + age_of_port_states) {
      ports_ = by_number(read_ports_());
      ports_read_ = now;
    }
    const std::size_t index = next_circuit_++;
    const dataplane::Circuit& circuit = circuits[index];
    const dataplane::PortStatus& port = ports_.at(circuit.port);
    SourceState& source = sources_[if_index(dataplane::circuit_key(circuit.port, circuit.vlan))];
    ++source.counter_samples;
    add(counter_sample({circuit, port.megabits * std::uint64_t{1'000'000}, port.up,
                        edge_->count(index, dataplane::Direction::in),
                        edge_->count(index, dataplane::Direction::out)},
                       source));
  }
  return false;
}

void Agent::add(net::ByteView sample) {
  if (!datagram_.has_room_for(sample)) flush();
  datagram_.add(sample);
}

void Agent::flush() {
  if (datagram_.empty()) return;
  const net::Bytes bytes = datagram_.take(config_.agent, (io::Clock::now() - started_) / 1ms);
  for (Collector& collector : collectors_) collector.send(bytes);
}

}  // namespace fourmap::control::sflow
