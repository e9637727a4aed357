// A real worker on an in-memory port, and the checks that keep dropping from looking fast.
#pragma once

#include "bench/scene/harness.hpp"
#include "bench/worker/traffic_port.hpp"
#include "dataplane/api/edge.hpp"
#include "dataplane/worker/worker.hpp"

namespace fourmap::bench {

struct Direction {
  std::string_view name;
  Traffic traffic;
  net::Forwarding prefer;
  dataplane::Outcome outcome;
};

inline constexpr std::array directions{
    Direction{"translate_4to6", Traffic::ipv4, net::Forwarding::translation,
              dataplane::Outcome::translated_4to6},
    Direction{"translate_6to4", Traffic::translated, net::Forwarding::translation,
              dataplane::Outcome::translated_6to4},
    Direction{"encapsulate", Traffic::ipv4, net::Forwarding::encapsulation,
              dataplane::Outcome::encapsulated},
    Direction{"decapsulate", Traffic::encapsulated, net::Forwarding::encapsulation,
              dataplane::Outcome::decapsulated},
};

struct Setup {
  Scene& scene;
  Direction direction;
  Mix mix;
  dataplane::VectorPath path = dataplane::supported_vector_paths().back();
  /// Tells apart the runners that work at once. Each has buffers and peers of its own.
  unsigned number = 0;
  std::shared_ptr<dataplane::Edge> edge;
};

/// Sets `compare`'s counters for two setups that take turns.
void against_each_other(benchmark::State& state, const Setup& setup, const Setup& easier);

class Runner {
 public:
  /// Throws unless a sample has the very bytes that the slow path sends.
  explicit Runner(const Setup& setup);

  /// Each takes about a millisecond, and returns the number of plain frames.
  std::size_t forward();
  std::size_t swap_macs();
  /// Gives the tables this runner's edge.
  void take_over();

  /// Throws unless the worker has forwarded every packet that it should, and no other.
  void check() const;
  [[nodiscard]] double slow_share() const;

 private:
  [[nodiscard]] std::vector<net::Bytes> sample(dataplane::VectorPath path);

  Setup setup_;
  TrafficPort& port_;
  dataplane::Worker worker_;
};

}  // namespace fourmap::bench
