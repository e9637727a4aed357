// The frames that the worker benchmarks send: 64 bytes as IPv4, and what those become in the core.
#pragma once

#include "bench/scene/scene.hpp"
#include "dataplane/packet/wire.hpp"

namespace fourmap::bench {

enum class Traffic : std::uint8_t {
  ipv4,          ///< From the local host to the peers.
  translated,    ///< Their answers, translated.
  encapsulated,  ///< Their answers, encapsulated.
};

/// What sends a packet to the slow path.
enum class Oddity : std::uint8_t {
  none,          ///< Plain UDP.
  ping,          ///< Forwarded.
  options,       ///< IPv4 options, or IPv6 destination options. Forwarded.
  fragment,      ///< Forwarded, and in a tunnel by the fast path.
  expired,       ///< Dropped, and answered as far as the rate limit lets.
  unauthorised,  ///< From a source that is not ours, or not authorised. Dropped.
  stray,         ///< A fragment of a tunnel packet whose other parts never come.
};

/// Where the headers lie in a frame; 0 if it has no such header.
struct Layout {
  std::size_t ipv6, ipv4, payload, size;
};

constexpr Layout layout_of(Traffic traffic, Oddity oddity = Oddity::none) {
  using namespace dataplane;
  const std::size_t extra =
      oddity == Oddity::options || (oddity == Oddity::fragment && traffic == Traffic::translated)
          ? 8
          : 0;
  Layout at{.payload = ethernet::size};
  if (traffic != Traffic::ipv4) at.ipv6 = std::exchange(at.payload, at.payload + ipv6::size);
  if (traffic != Traffic::translated) at.ipv4 = std::exchange(at.payload, at.payload + ipv4::size);
  at.size = at.payload + 64 - ethernet::size - ipv4::size;
  at.payload += extra;
  return at;
}

struct alignas(64) Frame : std::array<std::uint8_t, 128> {};

Frame make_frame(Traffic traffic, Oddity oddity, const Peer& local, const Peer& peer);

}  // namespace fourmap::bench
