// This folder is the packet loop for common traffic: whole TCP, UDP and opaque protocols, without
// options, between authorised addresses. It rewrites headers in place, and hands every other
// packet, untouched and in its turn, to the slow path.
//
// It owns nothing between bursts: a `Burst` lends it all that it needs. Only workers run it.
#pragma once

#include "dataplane/fast/vector_path.hpp"
#include "dataplane/queue/outbox.hpp"
#include "dataplane/table/table.hpp"
#include "dataplane/translate/identification.hpp"

namespace fourmap::dataplane {

/// Takes the packets that the fast path leaves.
class Leftovers {
 public:
  virtual ~Leftovers() = default;
  virtual void forward_slowly(rte_mbuf* packet, PortId port) = 0;
};

struct Burst {
  std::span<rte_mbuf*> packets;  ///< At most `max_burst`.
  PortId port;
  const Table& table;
  Outbox& outbox;
  Identifications& identifications;
  Meters& meters;
  Leftovers& leftovers;
};

using FastPath = void (*)(const Burst&);

namespace scalar {
void run(const Burst& burst);
}
namespace avx2 {
void run(const Burst& burst);
}
namespace avx512 {
void run(const Burst& burst);
}

/// Throws `std::invalid_argument` if this CPU cannot run it.
FastPath fast_path(VectorPath path);

}  // namespace fourmap::dataplane
