// Lookups for a vector of packets, and the addresses that their records give (RFC 6052).
#pragma once

#include "dataplane/fast/prefetches.hpp"
#include "dataplane/fast/transpose.hpp"
#include "dataplane/table/table.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// A record for each lane, and its fields as vectors.
struct Found {
  PerLane<const Record*> records;
  std::array<Words, 3> prefix;
  Words port, mtu, flags, length;
  Mask two_tags;

  /// `record_of` gives each lane its record.
  void read(auto record_of) {
    unpack(
        load_quad([&](std::size_t lane) { return bytes_at(records[lane] = record_of(lane), 0); }));
  }
  void read() {
    unpack(load_quad(
        [from = in_memory(records.data())](std::size_t lane) { return bytes_at(from[lane], 0); }));
  }

  void set_all(const Record* record) {
    for_each_lane([&](std::size_t lane) { records[lane] = record; });
    const auto word = [&](int at) {
      return splat(net::load_raw<std::uint32_t>(bytes_at(record, at)));
    };
    unpack({word(0), word(4), word(8), word(12)});
  }

  void unpack(const Quad& quad) {
    prefix = {quad[0], quad[1], quad[2] & 0xffffff};
    port = quad[2] >> 24 & (Record::two_tags - 1);
    two_tags = (quad[2] & Record::two_tags << 24) != 0;
    mtu = quad[3] & 0xffff;
    flags = quad[3] >> 16 & 0xff;
    length = quad[3] >> 24;
  }

  [[nodiscard]] Mask has(Record::Flag flag) const { return (flags & std::uint32_t{flag}) != 0; }

  /// Only while each lane has the first record of its leaf.
  [[nodiscard]] Words leaves(const Records& all) const {
    return distances(records.data(), &all[0]) / std::uint32_t{sizeof(Record)};
  }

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

/// Follows the lanes whose /24 has leaves for single addresses one level down.
inline void settle(Found& found, const Lpm& lpm, const Records& records, const Words& addresses) {
  if (const Bits split = bits(found.has(Record::split)); split != 0) {
    // From the top, as a lane that has failed a check may hold another address by now.
    const auto each = spread(addresses);
    for_each_lane(
        split, [&](std::size_t lane) { found.records[lane] = &records[lpm.lookup(each[lane])]; });
    found.read();
  }
}

/// The leaves for addresses on the local side, where a PE has few blocks and next hops: they are
/// in the cache.
inline Words near_leaves(const Lpm& lpm, const Words& addresses) {
  const Words coarse = gather(lpm.slots(), Lpm::slot_of_16(addresses));
  const Mask split = coarse == Lpm::split;
  if (bits(split) == 0) return coarse;
  return gather(lpm.slots(), split ? Lpm::slot_of_24(addresses) : Lpm::slot_of_16(addresses));
}

/// Their records. Mostly one serves all lanes.
inline Found find_near(const Lpm& lpm, const Records& records, const Words& addresses,
                       const Words& leaves) {
  Found found;
  if (bits(leaves == leaves[0]) == all_lanes) {
    found.set_all(&records[leaves[0]]);
  } else {
    const auto each = spread(leaves);
    found.read([&, first = &records[0]](std::size_t lane) { return first + each[lane]; });
  }
  settle(found, lpm, records, addresses);
  return found;
}

/// A match on the far side, where leaves miss the cache: they are prefetched, and other packets are
/// worked on before `finish`.
class FarSearch {
 public:
  FarSearch(const Lpm& lpm, const Words& addresses, Prefetches& prefetches)
      : lpm_(lpm), addresses_(addresses) {
    const Words split = gather(lpm.split_bits(), addresses >> 21) >> (addresses >> 16 & 31) & 1;
    leaves_ = prefetches.add(lpm.slots(),
                             split != 0 ? Lpm::slot_of_24(addresses) : Lpm::slot_of_16(addresses));
  }

  /// May be `Lpm::split`.
  [[nodiscard]] Leaf leaf(std::size_t lane) const { return *leaves_[lane]; }

  [[nodiscard]] Found finish(const Records& records) const {
    Found found;
    found.read([first = &records[0], leaves = leaves_](std::size_t lane) {
      return first + *leaves[lane];
    });
    settle(found, lpm_, records, addresses_);
    return found;
  }

 private:
  const Lpm& lpm_;
  Words addresses_;
  const Leaf* const* leaves_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
