// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
//
// The XDP program: gives the workers 4map6 traffic, and leaves all the rest to Linux. It only
// sorts. Whether a packet may be forwarded is for the workers to say.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
// These need the kernel's types first.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"

char licence[] SEC("license") = "Dual BSD/GPL";

// These two hold every block that has a rule, or that must not ride on a shorter one. The first has
// an answer for each /24, and the second the blocks that are longer.
struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(map_flags, BPF_F_MMAPABLE);
  __uint(max_entries, STEER_ANSWER_WORDS);
  __type(key, __u32);
  __type(value, __u64);
} answers SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, STEER_MOST_BLOCKS);
  __type(key, struct steer_ipv4_key);
  __type(value, __u8);
} long_blocks SEC(".maps");

// Each local block as it is embedded in its mapping prefix. ICMPv6 errors about our packets come to
// these addresses too, and native IPv6 elsewhere in a mapping prefix does not.
struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, STEER_MOST_BLOCKS);
  __type(key, struct steer_ipv6_key);
  __type(value, __u8);
} embedded SEC(".maps");

// The host's own addresses. IPv4 ones are held as ::ffff:a.b.c.d. In a hash table each packet
// would miss the cache for an empty bucket, where a trie of a few addresses stays in it.
struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, STEER_MOST_ADDRESSES);
  __type(key, struct steer_ipv6_key);
  __type(value, __u8);
} host SEC(".maps");

// From an interface's index to its first entry in `sockets`.
struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, STEER_MOST_PORTS);
  __type(key, __u32);
  __type(value, __u32);
} ports SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, STEER_MOST_PORTS* STEER_QUEUES_PER_PORT);
  __type(key, __u32);
  __type(value, __u32);
} sockets SEC(".maps");

static __always_inline enum steer_block_kind kind_of(__be32 address) {
  const __u32 slash24 = bpf_ntohl(address) >> 8;
  const __u32 index = slash24 / STEER_ANSWERS_PER_WORD;
  const __u64* word = bpf_map_lookup_elem(&answers, &index);
  const __u64 answer = word ? *word >> slash24 % STEER_ANSWERS_PER_WORD * STEER_ANSWER_BITS : 0;
  if (answer & STEER_HAS_LONGER) {
    struct steer_ipv4_key key = {.length = 32};
    __builtin_memcpy(key.address, &address, sizeof key.address);
    const __u8* kind = bpf_map_lookup_elem(&long_blocks, &key);
    if (kind) return *kind;
  }
  return answer & STEER_KIND_MASK;
}

static __always_inline int is_mapped_ipv4(const struct iphdr* header) {
  struct steer_ipv6_key destination = {.length = 128, .address = {[10] = 0xff, [11] = 0xff}};
  __builtin_memcpy(&destination.address[12], &header->daddr, sizeof header->daddr);
  if (bpf_map_lookup_elem(&host, &destination)) return 0;
  const enum steer_block_kind kind = kind_of(header->daddr);
  if (kind != STEER_LOCAL) return kind == STEER_REMOTE;
  // Between local blocks the workers forward. From elsewhere it is native IPv4.
  return kind_of(header->saddr) == STEER_LOCAL;
}

static __always_inline int is_mapped_ipv6(const struct ipv6hdr* header) {
  struct steer_ipv6_key key = {.length = 128};
  __builtin_memcpy(key.address, &header->daddr, sizeof key.address);
  return bpf_map_lookup_elem(&embedded, &key) && !bpf_map_lookup_elem(&host, &key);
}

static __always_inline int is_mapped(const __u8* frame, const __u8* end) {
  const __u8* packet = frame + ETH_HLEN;
  if (packet + 4 > end || (frame[0] & 1)) return 0;
  __be16 type = *(const __be16*)(packet - 2);
  if (type == bpf_htons(ETH_P_8021Q)) {
    type = *(const __be16*)(packet + 2);
    packet += 4;
  }
  if (type == bpf_htons(ETH_P_IP) && packet + sizeof(struct iphdr) <= end) {
    return is_mapped_ipv4((const struct iphdr*)packet);
  }
  if (type == bpf_htons(ETH_P_IPV6) && packet + sizeof(struct ipv6hdr) <= end) {
    return is_mapped_ipv6((const struct ipv6hdr*)packet);
  }
  return 0;
}

static __always_inline int steer_frame(const struct xdp_md* context) {
  if (!is_mapped((const __u8*)(long)context->data, (const __u8*)(long)context->data_end)) {
    return XDP_PASS;
  }
  const __u32 index = context->ingress_ifindex;
  const __u32* first = bpf_map_lookup_elem(&ports, &index);
  // With no socket to take it, the packet must not leak out as native IP.
  if (!first) return XDP_DROP;
  return bpf_redirect_map(&sockets, *first + context->rx_queue_index, XDP_DROP);
}

SEC("xdp") int steer(struct xdp_md* context) { return steer_frame(context); }

// The same for frames above a page, which not every driver allows.
SEC("xdp.frags") int steer_jumbo(struct xdp_md* context) { return steer_frame(context); }
