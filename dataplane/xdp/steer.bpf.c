// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
//
// The XDP program: gives the workers 4map6 traffic, and leaves the rest to Linux. It only sorts, by
// maps that are derived from the workers' table. Whether a packet may be forwarded is for the
// workers to say.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
// These need the kernel's types first.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "../packet/vlan.h"
#include "maps.h"

char licence[] SEC("license") = "Dual BSD/GPL";

// The entry of each /24, by its /16.
struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(map_flags, BPF_F_MMAPABLE);
  __uint(max_entries, 1 << 16);
  __type(key, __u32);
  __type(value, struct steer_row);
} slash24s SEC(".maps");

// The entries of the /24s that are split. Unlike a hash table, a trie takes no memory while empty.
struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, 1 << 24);
  __type(key, struct steer_ipv4_key);
  __type(value, struct steer_row);
} split SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, STEER_MOST_PREFIXES);
  __type(key, struct steer_ipv6_key);
  __type(value, struct steer_prefix);
} prefixes SEC(".maps");

// The destinations that are the host's. IPv4 ones are held as ::ffff:a.b.c.d. In a hash table each
// packet would miss the cache for an empty bucket, where a trie of a few addresses stays in it.
struct {
  __uint(type, BPF_MAP_TYPE_LPM_TRIE);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, STEER_MOST_ADDRESSES + STEER_HOST_RANGES);
  __type(key, struct steer_ipv6_key);
  __type(value, __u8);
} host SEC(".maps");

// By the interface's index.
struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, STEER_MOST_PORTS);
  __type(key, __u32);
  __type(value, struct steer_port);
} ports SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, STEER_MOST_PORTS* STEER_QUEUES_PER_PORT);
  __type(key, __u32);
  __type(value, __u32);
} sockets SEC(".maps");

enum owner {
  LINUX,
  TRANSIT,  // IPv4 that is neither for the host nor 4map6 traffic. The port's `transit` decides.
  WORKERS,
};

// `address` is in the machine's byte order.
static __always_inline __u8 entry_of(__u32 address) {
  const __u32 slash16 = address >> 16;
  const volatile struct steer_row* row = bpf_map_lookup_elem(&slash24s, &slash16);
  const __u8 entry = row ? row->entries[address >> 8 & 0xff] : STEER_MAPPED;
  if (entry != STEER_SPLIT) return entry;
  const struct steer_ipv4_key key = {24, {address >> 24, address >> 16, address >> 8}};
  row = bpf_map_lookup_elem(&split, &key);
  return row ? row->entries[address & 0xff] : STEER_MAPPED;
}

static __always_inline enum owner owner_of_ipv4(const struct iphdr* header) {
  struct steer_ipv6_key key = {.length = 128, .address = {[10] = 0xff, [11] = 0xff}};
  __builtin_memcpy(&key.address[12], &header->daddr, sizeof header->daddr);
  if (bpf_map_lookup_elem(&host, &key)) return LINUX;

  const __u32 destination = bpf_ntohl(header->daddr);
  __u8 entry = entry_of(destination);
  if ((entry & STEER_DESTINATION_MASK) == STEER_LOCAL) {
    // Between local blocks the workers forward. From elsewhere it is native IPv4.
    if (entry_of(bpf_ntohl(header->saddr)) & STEER_SET_MASK) return WORKERS;
    // Both may have been revoked since the first look.
    entry = entry_of(destination);
  }
  return (entry & STEER_DESTINATION_MASK) == STEER_MAPPED ? WORKERS : TRANSIT;
}

// The IPv4 address behind a mapping prefix of `length` bits (RFC 6052 section 2.2).
static __always_inline __u32 extract(const struct in6_addr* address, __u64 length) {
  const __be32* words = address->in6_u.u6_addr32;
  if (length == 96) return bpf_ntohl(words[3]);
  // Bits 32 to 103, without octet 8.
  const __u64 closed_up = (__u64)bpf_ntohl(words[1]) << 32 | (__u32)(bpf_ntohl(words[2]) << 8) |
                          bpf_ntohl(words[3]) >> 24;
  return closed_up >> ((64 - length) & 63);
}

// ICMPv6 errors about our packets come to embedded addresses too. Native IPv6 elsewhere in a
// mapping prefix does not.
static __always_inline enum owner owner_of_ipv6(const struct ipv6hdr* header) {
  struct steer_ipv6_key key = {.length = 128};
  __builtin_memcpy(key.address, &header->daddr, sizeof key.address);
  // Mapping prefixes may nest, one of each of the six lengths.
  for (int nested = 0; nested < 6; ++nested) {
    const struct steer_prefix* prefix = bpf_map_lookup_elem(&prefixes, &key);
    if (!prefix) break;
    const __u8 entry = entry_of(extract(&header->daddr, prefix->length));
    if (prefix->sets >> (entry & STEER_SET_MASK) & 1) {
      key.length = 128;
      return bpf_map_lookup_elem(&host, &key) ? LINUX : WORKERS;
    }
    key.length = prefix->length - 1;
  }
  return LINUX;
}

// What cannot be read here goes to the workers, because Linux might make more of it.
static __always_inline enum owner owner_of(const __u8* frame, const __u8* end) {
  const __u8* packet = frame + ETH_HLEN;
  if (packet > end) return WORKERS;
  __u16 type = bpf_ntohs(*(const __be16*)(packet - 2));
  for (int tags = 0; FOURMAP_IS_VLAN_TAG(type); ++tags) {
    if (tags == FOURMAP_MAX_VLAN_TAGS || packet + 4 > end) return WORKERS;
    type = bpf_ntohs(*(const __be16*)(packet + 2));
    packet += 4;
  }
  if (frame[0] & 1) return LINUX;
  if (type == ETH_P_IP) {
    if (packet + sizeof(struct iphdr) > end) return WORKERS;
    return owner_of_ipv4((const struct iphdr*)packet);
  }
  if (type == ETH_P_IPV6) {
    if (packet + sizeof(struct ipv6hdr) > end) return WORKERS;
    return owner_of_ipv6((const struct ipv6hdr*)packet);
  }
  return LINUX;
}

static __always_inline int steer_frame(const struct xdp_md* context) {
  const enum owner owner =
      owner_of((const __u8*)(long)context->data, (const __u8*)(long)context->data_end);
  if (owner == LINUX) return XDP_PASS;
  const __u32 index = context->ingress_ifindex;
  const struct steer_port* port = bpf_map_lookup_elem(&ports, &index);
  // With no socket to take it, the packet must not leak out as native IP.
  if (!port) return XDP_DROP;
  if (owner == TRANSIT && !port->takes_transit) return XDP_PASS;
  return bpf_redirect_map(&sockets, port->first_socket + context->rx_queue_index, XDP_DROP);
}

SEC("xdp") int steer(struct xdp_md* context) { return steer_frame(context); }

// The same for frames above a page, which not every driver allows.
SEC("xdp.frags") int steer_jumbo(struct xdp_md* context) { return steer_frame(context); }
