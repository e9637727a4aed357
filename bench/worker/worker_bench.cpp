// The real worker loop in each direction, beside a MAC swap on the same port and frames.
//
// Names are DIRECTION/CONTENDER. `worker` is the build that fourmapd would pick for this CPU.
#include <benchmark/benchmark.h>
#include <rte_mbuf.h>

#include <chrono>

#include "bench/worker/traffic_port.hpp"
#include "dataplane/eal.hpp"
#include "dataplane/wire.hpp"
#include "dataplane/worker.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

struct Direction {
  std::string_view name;
  Traffic traffic;
  net::Forwarding prefer;
  Outcome outcome;
};

constexpr std::array directions{
    Direction{"translate_4to6", Traffic::ipv4, net::Forwarding::translation,
              Outcome::translated_4to6},
    Direction{"translate_6to4", Traffic::translated, net::Forwarding::translation,
              Outcome::translated_6to4},
    Direction{"encapsulate", Traffic::ipv4, net::Forwarding::encapsulation, Outcome::encapsulated},
    Direction{"decapsulate", Traffic::encapsulated, net::Forwarding::encapsulation,
              Outcome::decapsulated},
};

/// Made on first use, so that a filtered run builds only what it needs.
class Rig {
 public:
  Rig(rte_mempool* pool, std::span<const net::Ipv4Prefix> blocks) : pool_(pool), blocks_(blocks) {}

  [[nodiscard]] rte_mempool* pool() const { return pool_; }
  Scene& scene() { return scene_ ? *scene_ : scene_.emplace(blocks_); }
  TrafficPort& port(Traffic traffic) {
    auto& port = ports_.at(std::size_t(traffic));
    return port ? *port : port.emplace(pool_, scene(), traffic);
  }

 private:
  rte_mempool* pool_;
  std::span<const net::Ipv4Prefix> blocks_;
  std::optional<Scene> scene_;
  std::array<std::optional<TrafficPort>, 3> ports_;
};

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

/// Packets and time, over many short turns.
struct Contender {
  void take_turn(auto burst) {
    const auto start = std::chrono::steady_clock::now();
    for (int i = 0; i < 256; ++i) packets += burst();
    time += std::chrono::steady_clock::now() - start;
  }
  [[nodiscard]] double rate() const { return double(packets) / time.count(); }

  std::size_t packets = 0;
  std::chrono::duration<double> time{};
};

/// The first frames that a path sends, less what the identification generator decides.
std::vector<net::Bytes> sample(Rig& rig, const Direction& direction, VectorPath path) {
  TrafficPort& port = rig.port(direction.traffic);
  Worker worker(rig.scene().tables(), {.queues = {&port}, .pool = rig.pool(), .vector_path = path});
  std::vector<net::Bytes> frames;
  port.rewind();
  port.record(&frames);
  worker.online();
  for (int i = 0; i < 32; ++i) worker.poll();
  port.record(nullptr);
  for (auto& frame : frames) {
    if (direction.outcome != Outcome::translated_6to4) break;
    net::store<std::uint16_t>(&frame[ethernet::size + ipv4::id], 0);
    net::store<std::uint16_t>(&frame[ethernet::size + ipv4::checksum], 0);
  }
  return frames;
}

void forward(benchmark::State& state, Rig* rig, const Direction& direction, VectorPath path) {
  rig->scene().prefer(direction.prefer);
  if (sample(*rig, direction, path) != sample(*rig, direction, VectorPath::none)) {
    return state.SkipWithError("the fast path and the slow path send different bytes");
  }
  Worker worker(
      rig->scene().tables(),
      {.queues = {&rig->port(direction.traffic)}, .pool = rig->pool(), .vector_path = path});
  worker.online();
  // They take turns of under a millisecond, so that whatever else slows the machine slows both.
  Contender ours, swap;
  for ([[maybe_unused]] auto _ : state) {
    swap.take_turn([&] { return swap_burst(rig->port(direction.traffic)); });
    ours.take_turn([&] { return worker.poll(); });
  }

  Counters counters = worker.counters();
  if (counters.received == 0 || counters[direction.outcome] != counters.received) {
    return state.SkipWithError("not every packet was forwarded");
  }
  state.counters["rate"] = ours.rate();
  state.counters["mac_swap"] = swap.rate();
  state.counters["ratio"] = ours.rate() / swap.rate();
  state.counters["slow_share"] = double(counters[Event::slow_path]) / double(counters.received);
}

int run(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  const auto started = start_eal();
  const auto pool = started ? make_pool() : std::unexpected(started.error());
  if (!pool) throw std::runtime_error(pool.error());

  const Blocks& blocks = internet_blocks();
  const std::array one_block{*net::Ipv4Prefix::parse("16.0.0.0/8")};
  Rig full(pool->get(), blocks.prefixes);
  Rig single(pool->get(), one_block);
  const std::vector<VectorPath> paths = supported_vector_paths();
  benchmark::AddCustomContext("table",
                              fmt::format("{} {} blocks", blocks.prefixes.size(), blocks.origin));
  benchmark::AddCustomContext("vector_path", std::string(name_of(paths.back())));

  for (const Direction& direction : directions) {
    const auto name = [&](std::string_view contender) {
      return fmt::format("{}/{}", direction.name, contender);
    };

    for (const VectorPath path : paths) {
      benchmark::RegisterBenchmark(name(path == paths.back() ? "worker" : name_of(path)).c_str(),
                                   forward, &full, direction, path);
    }
    benchmark::RegisterBenchmark(name("one_rule").c_str(), forward, &single, direction,
                                 paths.back());
  }
  benchmark::RunSpecifiedBenchmarks();
  return 0;
}

}  // namespace
}  // namespace fourmap::bench

int main(int argc, char** argv) try {
  return fourmap::bench::run(argc, argv);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
