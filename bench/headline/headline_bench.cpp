// What 4map6 costs: one worker against a plain IPv4 router, on the same ports, table and traffic.
#include <absl/container/flat_hash_map.h>

#include <deque>

#include "bench/headline/ring_port.hpp"
#include "bench/headline/router.hpp"
#include "bench/scene/harness.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/packet/packet.hpp"
#include "dataplane/table/record.hpp"
#include "dataplane/worker/worker.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;
using Recordings = std::array<RingPort::Recording, all_ports>;

constexpr std::size_t frames_in_the_rings = all_ports * RingPort::descriptors;

Scene& headline_scene() {
  static Scene scene(internet_blocks(), Types::mixed);
  [[maybe_unused]] static const bool connected = (connect_to_network(scene), true);
  return scene;
}

/// All ports of one forwarder, with their buffers.
class Ports {
 public:
  Ports(const Workload& workload, Core core) {
    auto pool = make_pool({.numa_node = hugepage_heap()});
    if (!pool) throw std::runtime_error(pool.error());
    pool_ = std::move(*pool);
    for (PortId port = 0; port < all_ports; ++port) {
      ports_.emplace_back(pool_.get(), FrameSource(headline_scene(), workload, core, port));
    }
  }

  [[nodiscard]] rte_mempool* pool() const { return pool_.get(); }
  std::vector<Queue*> queues() {
    std::vector<Queue*> all;
    all.reserve(ports_.size());
    for (RingPort& port : ports_) all.push_back(&port);
    return all;
  }

  /// Fills the rings some times, and returns how many packets a second `forwarder` took from them.
  /// Throws unless it sent as many.
  double rate_of(auto& forwarder, std::size_t rounds) {
    const std::size_t before = sent();
    std::chrono::duration<double> taken{};
    for (std::size_t round = 0; round < rounds; ++round) {
      std::ranges::for_each(ports_, &RingPort::let_frames_arrive);
      const auto start = std::chrono::steady_clock::now();
      for (std::size_t left = frames_in_the_rings; left > 0;) left -= forwarder.poll();
      taken += std::chrono::steady_clock::now() - start;
    }
    require(sent() - before == rounds * frames_in_the_rings, "not every packet was forwarded");
    return double(rounds * frames_in_the_rings) / taken.count();
  }

  /// The first half only brings back into the caches what the other contenders have pushed out.
  double take_turn(auto& forwarder) {
    constexpr std::size_t rounds = 32;
    rate_of(forwarder, rounds);
    return rate_of(forwarder, rounds);
  }

  Recordings sample(auto& forwarder) {
    Recordings recordings;
    for (PortId port = 0; port < all_ports; ++port) ports_[port].record(&recordings[port]);
    rate_of(forwarder, 8);
    for (RingPort& port : ports_) port.record(nullptr);
    return recordings;
  }

 private:
  [[nodiscard]] std::size_t sent() const {
    std::size_t sum = 0;
    for (const RingPort& port : ports_) sum += port.sent();
    return sum;
  }

  Pool pool_;
  std::deque<RingPort> ports_;
};

struct Pe {
  Pe(const Workload& workload, VectorPath path)
      : ports(workload, Core::ipv6),
        worker(headline_scene().tables(),
               {.queues = ports.queues(), .pool = ports.pool(), .vector_path = path}) {
    worker.online();
  }

  /// What each port sends, without the identifications, which the paths draw in different orders.
  std::vector<std::vector<net::Bytes>> sample() {
    std::vector<std::vector<net::Bytes>> all;
    for (auto& [received, sent] : ports.sample(worker)) {
      for (net::Bytes& frame : sent) {
        const Link link = *Link::parse(frame);
        if (link.type != ethernet::ipv4) continue;
        require(Ipv4Packet::parse(link.payload).has_value(), "the PE sent a bad header");
        net::store<std::uint16_t>(&frame[link.header.size() + ipv4::id], 0);
        net::store<std::uint16_t>(&frame[link.header.size() + ipv4::checksum], 0);
      }
      all.push_back(std::move(sent));
    }
    return all;
  }

  Ports ports;
  Worker worker;
};

/// Each packet must leave once, a hop older, with the link header of its next hop.
void check_routing(const Recordings& recordings) {
  absl::flat_hash_map<net::Bytes, int> owed;
  for (PortId port = 0; port < all_ports; ++port) {
    for (const net::Bytes& frame : recordings[port].received) {
      const Ipv4Packet packet = *Ipv4Packet::parse(Link::parse(frame)->payload);
      Ipv4Header header = packet.header;
      --header.ttl;
      net::Bytes routed(packet.bytes.begin(), packet.bytes.end());
      write_header(routed.data(), header);
      ++owed[routed];
    }
    require(!recordings[port].sent.empty(), "the router leaves a port unused");
    for (const net::Bytes& frame : recordings[port].sent) {
      const Link link = *Link::parse(frame);
      const net::Ipv4Address destination{
          net::load<std::uint32_t>(&link.payload[ipv4::destination])};
      const Path path = local_block.contains(destination)
                            ? neighbour_path(neighbour_of(destination))
                            : core_path(port % core_ports);
      require(path.port == port &&
                  std::ranges::equal(link.header, LinkHeader::make(path, ethernet::ipv4).view()),
              "the router sent a packet the wrong way");
      --owed[net::Bytes(link.payload.begin(), link.payload.end())];
    }
  }
  require(std::ranges::all_of(owed, [](const auto& each) { return each.second == 0; }),
          "the router sent other bytes than it should");
}

struct Router {
  Router(const Workload& workload, std::size_t burst)
      : ports(workload, Core::ipv4), router(fib(), ports.queues(), burst) {
    check_routing(ports.sample(router));
  }
  static rte_fib* fib() {
    static const Fib fib = make_router_fib(internet_blocks());
    return fib.get();
  }

  Ports ports;
  PlainRouter router;
};

void against_routing(benchmark::State& state, const Workload& workload) {
  Pe pe(workload, supported_vector_paths().back());
  require(pe.sample() == Pe(workload, VectorPath::none).sample(),
          "the fast path and the slow path send different bytes");
  // The router has the better of two burst sizes: l3fwd's, and ours.
  std::array routers{Router(workload, RingPort::most_in_a_call),
                     Router(workload, PlainRouter::largest_burst)};
  Contender ours;
  std::array<Contender, routers.size()> theirs;
  for ([[maybe_unused]] auto _ : state) {
    ours.rates.push_back(pe.ports.take_turn(pe.worker));
    for (std::size_t i = 0; i < routers.size(); ++i) {
      theirs[i].rates.push_back(routers[i].ports.take_turn(routers[i].router));
    }
  }
  compare(state, ours, std::ranges::max(theirs, {}, [](auto& each) { return median(each.rates); }));
  Counters counters = pe.worker.counters();
  state.counters["slow_share"] = double(counters[Event::slow_path]) / double(counters.received);
}

void add_all() {
  using enum net::Forwarding;
  const std::map<std::string_view, Workload> workloads{
      {"uniform", {}},
      {"uniform_imix", {.imix = true}},
      {"skewed", {.skewed = true}},
      {"skewed_imix", {.skewed = true, .imix = true}},
      {"translation_only", {.forwarding = translation}},
      {"encapsulation_only", {.forwarding = encapsulation}},
  };
  for (const auto& [name, workload] : workloads) {
    // Each run sets up anew, which the search for a number of iterations would repeat.
    add(fmt::format("headline/{}", name),
        std::bind(against_routing, std::placeholders::_1, workload))
        ->Iterations(15);
  }
}

}  // namespace
}  // namespace fourmap::bench

int main(int argc, char** argv) { return fourmap::bench::run(argc, argv, fourmap::bench::add_all); }
