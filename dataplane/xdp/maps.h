// The keys and values of the XDP program's maps, for the program and for its loader.
#pragma once

#include <linux/types.h>

enum {
  STEER_MOST_BLOCKS = 1 << 23,
  STEER_MOST_ADDRESSES = 1 << 16,
  STEER_MOST_PORTS = 64,
  STEER_QUEUES_PER_PORT = 256,
};

// The answer for a /24: the kind of its longest block up to /24, and whether it holds longer ones.
enum {
  STEER_KIND_MASK = 3,
  STEER_HAS_LONGER = 4,
  STEER_ANSWER_BITS = 4,
  STEER_ANSWERS_PER_WORD = 64 / STEER_ANSWER_BITS,
  STEER_ANSWER_WORDS = (1 << 24) / STEER_ANSWERS_PER_WORD,
};

enum steer_block_kind {
  STEER_NONE,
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
