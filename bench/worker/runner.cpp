#include "bench/worker/runner.hpp"

#include <rte_mbuf.h>

#include <map>

namespace fourmap::bench {
namespace {

using namespace dataplane;

constexpr std::size_t bursts_in_a_turn = 32768 / Worker::burst_size;

/// Ports take long to make, so they are kept.
TrafficPort& port_for(const Setup& setup) {
  static std::map<std::tuple<Scene*, Traffic, Mix, unsigned>, TrafficPort> ports;
  const Traffic traffic = setup.direction.traffic;
  return ports
      .try_emplace({&setup.scene, traffic, setup.mix, setup.number}, setup.scene, traffic,
                   setup.mix)
      .first->second;
}

[[gnu::noinline]] std::size_t swap_burst(Queue& port) {
  std::array<rte_mbuf*, Worker::burst_size> burst;
  const auto packets = std::span(burst).first(port.receive(burst));
  for (rte_mbuf* packet : packets) {
    using Mac = std::array<std::uint8_t, ethernet::source>;
    auto* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
    const auto destination = net::load_raw<Mac>(frame);
    net::store_raw(frame, net::load_raw<Mac>(frame + ethernet::source));
    net::store_raw(frame + ethernet::source, destination);
  }
  return port.transmit(packets);
}

/// The two paths draw identifications in different orders.
void forget_identification(net::Bytes& frame) {
  if (net::load<std::uint16_t>(&frame[ethernet::type]) != ethernet::ipv4) return;
  net::store<std::uint16_t>(&frame[ethernet::size + ipv4::id], 0);
  net::store<std::uint16_t>(&frame[ethernet::size + ipv4::checksum], 0);
}

}  // namespace

Runner::Runner(const Setup& setup)
    : setup_(setup),
      port_(port_for(setup)),
      worker_(setup.scene.tables(),
              {.queues = {&port_}, .pool = port_.pool(), .vector_path = setup.path}) {
  setup.scene.prefer(setup.direction.prefer);
  take_over();
  const auto frames = sample(setup.path);
  require((!frames.empty() || setup.mix.flood != Flood::none) && frames == sample(VectorPath::none),
          "the fast path and the slow path send different bytes");
  port_.rewind(0.5 * setup.number);
}

std::vector<net::Bytes> Runner::sample(VectorPath path) {
  constexpr std::uint64_t standing_clock = 0;
  Worker worker(setup_.scene.tables(), {.queues = {&port_},
                                        .pool = port_.pool(),
                                        .seed = 1,
                                        .vector_path = path,
                                        .clock = &standing_clock});
  std::vector<net::Bytes> frames;
  port_.rewind();
  port_.record(&frames);
  worker.online();
  // A flood stays within the slow path's allowance.
  for (int i = 0; i < (setup_.mix.flood == Flood::none ? 32 : 8); ++i) worker.poll();
  port_.record(nullptr);
  std::ranges::for_each(frames, forget_identification);
  return frames;
}

std::size_t Runner::forward() {
  const std::size_t before = port_.received(Oddity::none);
  worker_.online();
  for (std::size_t i = 0; i < bursts_in_a_turn; ++i) worker_.poll();
  worker_.offline();
  return port_.received(Oddity::none) - before;
}

std::size_t Runner::swap_macs() {
  std::size_t frames = 0;
  for (std::size_t i = 0; i < bursts_in_a_turn; ++i) frames += swap_burst(port_);
  return frames;
}

void Runner::take_over() {
  Batch batch;
  batch.set_edge(setup_.edge);
  setup_.scene.tables().commit(batch);
}

void Runner::check() const {
  Counters counters = worker_.counters();
  const std::size_t forwarded = counters[setup_.direction.outcome];
  const std::size_t good = setup_.mix.flood != Flood::none
                               ? 0
                               : counters.received - port_.received(Oddity::expired) -
                                     port_.received(Oddity::unauthorised) -
                                     port_.received(Oddity::stray);
  const std::size_t plain = good - port_.received(Oddity::ping) - port_.received(Oddity::options) -
                            port_.received(Oddity::fragment);
  require(counters.received != 0 && forwarded >= plain && forwarded <= good &&
              forwarded + counters[Drop::slow_path_limit] >= good,
          "the worker did not forward just the packets that it should");
}

void against_each_other(benchmark::State& state, const Setup& setup, const Setup& easier) {
  Runner first(setup), second(easier);
  Contender ours, baseline;
  for ([[maybe_unused]] auto _ : state) {
    if (setup.edge) second.take_over();
    baseline.take_turn([&] { return second.forward(); });
    if (setup.edge) first.take_over();
    ours.take_turn([&] { return first.forward(); });
  }
  second.take_over();
  first.check();
  second.check();
  compare(state, ours, baseline);
  state.counters["slow_share"] = first.slow_share();
}

double Runner::slow_share() const {
  Counters counters = worker_.counters();
  return double(counters[Event::slow_path]) / double(counters.received);
}

}  // namespace fourmap::bench
