// This folder is memif, the interface in shared memory that VPP and DPDK speak. DPDK's own driver
// waits for each frame's cache lines in turn, which took two thirds of a worker's time, and trusts
// every descriptor. This one prefetches, and checks all that the peer writes.
//
// The client owns the memory. It connects to the server's Unix socket, and describes its *regions*
// and the *rings* in them. A `MemifSocket` has a thread for that, and hands the finished
// `MemifRings` to the port. Workers then use the rings, and the control loop frees them.
//
// This file has the layouts of version 2.0 of the protocol. Numbers are in the machine's order.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace fourmap::dataplane::memif {

inline constexpr std::uint16_t version = 0x0200;
inline constexpr std::uint32_t cookie = 0x3e31f20;
inline constexpr unsigned max_regions = 256, max_rings = 255;

using Name = std::array<char, 32>;
using Secret = std::array<char, 24>;

enum class Type : std::uint16_t {
  none,
  acknowledge,
  hello,
  init,
  add_region,
  add_ring,
  connect,
  connected,
  disconnect,
};

#pragma pack(push, 1)

/// From the server, as soon as it has accepted. The limits are the highest indices.
struct Hello {
  static constexpr Type type = Type::hello;
  Name program;
  std::uint16_t min_version, max_version;
  std::uint16_t last_region, last_ring_to_client, last_ring_to_server;
  std::uint8_t ring_bits;
};

/// The server acknowledges this, and each region and ring, before the client sends the next.
struct Init {
  static constexpr Type type = Type::init;
  std::uint16_t version;
  std::uint32_t id;
  std::uint8_t mode;  ///< 0 for Ethernet.
  Secret secret;
  Name program;
};

/// With the descriptor of its file.
struct AddRegion {
  static constexpr Type type = Type::add_region;
  std::uint16_t index;
  std::uint64_t size;
};

/// With an eventfd, by which the sender of frames can wake their receiver.
struct AddRing {
  static constexpr Type type = Type::add_ring;
  std::uint16_t to_server;  ///< 0 or 1.
  std::uint16_t index, region;
  std::uint32_t offset;
  std::uint8_t ring_bits;
  std::uint16_t private_header_size;
};

struct Connect {
  static constexpr Type type = Type::connect;
  Name interface;
};

struct Connected {
  static constexpr Type type = Type::connected;
  Name interface;
};

struct Disconnect {
  static constexpr Type type = Type::disconnect;
  std::uint32_t code;
  std::array<char, 96> reason;
};

#pragma pack(pop)

/// One datagram on the socket.
struct Message {
  Type type{};
  std::array<std::uint8_t, 126> body{};
};
static_assert(sizeof(Message) == 128);

struct Descriptor {
  static constexpr std::uint16_t continued = 1;  ///< The frame goes on in the next buffer.

  std::uint16_t flags, region;
  std::uint32_t length, offset, metadata;
};

/// The descriptors follow it. In both directions the client moves `head` and the server `tail`: the
/// client offers buffers, full or empty, and the server gives them back.
struct RingHeader {
  static constexpr std::uint16_t polled = 1;  ///< The receiver needs no wake-up.

  std::uint32_t cookie;
  std::atomic<std::uint16_t> flags, head;
  std::array<std::uint8_t, 56> gap;
  std::atomic<std::uint16_t> tail;
  std::array<std::uint8_t, 62> second_gap;
};
static_assert(sizeof(RingHeader) == 128 && offsetof(RingHeader, tail) == 64);

constexpr std::size_t ring_size(unsigned bits) {
  return sizeof(RingHeader) + (sizeof(Descriptor) << bits);
}

}  // namespace fourmap::dataplane::memif
