// The keys and values of the XDP program's maps, for the program and for its loader.
#pragma once

#include <linux/types.h>

enum {
  STEER_MOST_ADDRESSES = 1 << 16,
  STEER_HOST_RANGES = 2,  // Multicast and broadcast, which lie beside the host's addresses.
  STEER_MOST_PREFIXES = 1 << 20,
  STEER_MOST_PORTS = 64,
  STEER_QUEUES_PER_PORT = 256,
};

// Each IPv4 address has an entry of one octet. The high bits say what it is as a destination, in
// the order of how much traffic that gives the workers. The low bits number the set of mapping
// prefixes under which it is local, and are 0 if it is not.
enum {
  STEER_UNCLAIMED = 0x00,
  STEER_LOCAL = 0x40,
  STEER_MAPPED = 0x80,
  STEER_SPLIT = 0xc0,  // Of a /24 only: its addresses have entries of their own.
  STEER_DESTINATION_MASK = 0xc0,
  STEER_SET_MASK = 0x3f,
};

// The entries of the /24s of a /16, or of the addresses of a /24.
struct steer_row {
  __u8 entries[256];
};

// Addresses are in network order, as a longest-prefix trie needs them.
struct steer_ipv4_key {
  __u32 length;
  __u8 address[4];
};

struct steer_ipv6_key {
  __u32 length;
  __u8 address[16];
};

// A local mapping prefix.
struct steer_prefix {
  __u64 sets;  // A bit for each set that it is in.
  __u64 length;
};

struct steer_port {
  __u32 first_socket;
  __u32 takes_transit;
};
