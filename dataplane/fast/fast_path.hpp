// This folder is the packet loop for common traffic: TCP, UDP, echoes and opaque protocols, without
// IP options, between authorised addresses. It rewrites headers in place, and hands every other
// packet, untouched and in its turn, to the slow path. Only the kinds that floods are made of it
// drops itself, under the slow path's names.
//
// It owns nothing between bursts: a `Burst` lends it all that it needs. Only workers run it.
// loop.cpp explains its stages.
#pragma once

#include "dataplane/edge/gate.hpp"
#include "dataplane/fast/vector_path.hpp"
#include "dataplane/queue/outbox.hpp"
#include "dataplane/table/table.hpp"
#include "dataplane/translate/identification.hpp"

namespace fourmap::dataplane {

/// Packets of one port and VLAN that the fast path leaves. Each mask has a bit for each.
struct Remainder {
  PortId port;
  std::uint16_t vlan;
  std::uint32_t all;
  std::uint32_t transit;  ///< Those that are surely not for the host.
  /// Those that the slow path would only answer and drop, as `ttl-exceeded` and `no-rule`.
  std::uint32_t expired, unroutable;
};

/// Takes the packets that the fast path leaves.
class Leftovers {
 public:
  virtual ~Leftovers() = default;
  /// Counts the drops of those that are not worth the slow path now, and returns their mask.
  virtual std::uint32_t shed(const Remainder& packets, bool behind) = 0;
  virtual void forward_slowly(rte_mbuf* packet, PortId port) = 0;
};

struct Burst {
  std::span<rte_mbuf*> packets;  ///< At most `max_burst`.
  PortId port;
  const Table& table;
  Outbox& outbox;
  Identifications& identifications;
  Meters& meters;
  Tally& tally;
  Gate& gate;
  Leftovers& leftovers;
  bool behind;  ///< The slow path is rationed.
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
