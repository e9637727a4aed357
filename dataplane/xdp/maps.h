// The keys and values of the XDP program's maps, for the program and for its loader.
#pragma once

#include <linux/types.h>

enum {
  STEER_MOST_BLOCKS = 1 << 23,
  STEER_MOST_ADDRESSES = 1 << 16,
  STEER_MOST_PORTS = 64,
  STEER_QUEUES_PER_PORT = 256,
};

enum steer_block_kind {
  STEER_REMOTE,  // Workers forward its traffic, or drop it for want of a valid rule.
  STEER_LOCAL,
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
