// Lookups for a vector of packets, and the addresses that their records give (RFC 6052).
#pragma once

#include "dataplane/fast/lanes.hpp"
#include "dataplane/table/table.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// A record for each lane, and its fields as vectors.
struct Found {
  PerLane<const Record*> records;
  std::array<Words, 3> prefix;
  Words port, mtu, flags, length;

  void read() {
    const Quad quad = load_raw(records, 0);
    prefix = {quad[0], quad[1], quad[2] & 0xffffff};
    port = quad[2] >> 24;
    mtu = quad[3] & 0xffff;
    flags = quad[3] >> 16 & 0xff;
    length = quad[3] >> 24;
  }

  [[nodiscard]] Mask has(Record::Flag flag) const { return (flags & std::uint32_t{flag}) != 0; }

  /// Lets each flow of `wanted` lanes take its own among equal records.
  void share(const Records& all, Bits wanted, const Words& flow_hash) {
    const Bits sharing = wanted & bits(has(Record::shared));
    if (sharing == 0) return;
    const auto hashes = spread(flow_hash);
    for_each_lane(sharing, [&](std::size_t lane) {
      records[lane] = &all.pick(all.leaf_of(records[lane]), hashes[lane])->record;
    });
    read();
  }

  /// The four words of the IPv6 address.
  [[nodiscard]] Quad embed(const Words& address) const {
    // Up to /64 the address starts in the second word, and what is left follows octet 8.
    const Words before = length - 32;
    const Words early = before < 32 ? address >> (before & 31) : Words{};
    const Words late = before - 1 < 32 ? address << ((32 - before) & 31) : Words{};
    return {prefix[0], prefix[1] | early, prefix[2] | late >> 8,
            length == 96 ? address : late << 24};
  }

  /// Lanes whose address the well-known prefix may be barred from embedding.
  [[nodiscard]] Bits barred(const Words& address) const {
    const Bits restricted = bits(has(Record::global_only));
    if (restricted == 0) [[likely]] {
      return 0;
    }
    Bits local = 0;
    for (const auto& block : net::non_global) {
      local |= bits((address ^ block.address().value) >> (32 - block.length()) == 0);
    }
    return restricted & local;
  }
};

/// The inverse of `Found::embed`.
inline Words extract(const Quad& address, const Words& length) {
  const Words before = length - 32;
  const Words early = before < 32 ? address[1] << (before & 31) : Words{};
  const Words late = address[2] << 8 | address[3] >> 24;
  return length == 96 ? address[3] : early | (before != 0 ? late >> ((32 - before) & 31) : Words{});
}

/// A longest-prefix match in two steps, so that other work can hide the wait for memory.
class Search {
 public:
  Search(const Lpm& lpm, const Words& addresses) : lpm_(lpm.view()), addresses_(addresses) {
    const auto tops = spread(addresses >> 16);
    PerLane<std::uint32_t> found;
    for_each_lane([&](std::size_t lane) { found[lane] = lpm_.top[tops[lane]]; });
    asm("" : "+m"(found));
    slots_ = spread(Lpm::slot(std::bit_cast<Words>(found), addresses));
  }

  void prefetch() const {
    for_each_lane([&](std::size_t lane) { __builtin_prefetch(&lpm_.slots[slots_[lane]]); });
  }

  [[nodiscard]] Found finish(const Records& records) const {
    Found found;
    const Record* const first = &records[0];
    const Leaf* const slots = lpm_.slots;
    for_each_lane([&](std::size_t lane) { found.records[lane] = first + slots[slots_[lane]]; });
    found.read();
    if (const Bits split = bits(found.has(Record::split)); split != 0) [[unlikely]] {
      const auto addresses = spread(addresses_);
      for_each_lane(split, [&](std::size_t lane) {
        found.records[lane] = first + lpm_.whole->lookup(addresses[lane]);
      });
      found.read();
    }
    return found;
  }

 private:
  Lpm::View lpm_;
  Words addresses_;
  PerLane<std::uint32_t> slots_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
