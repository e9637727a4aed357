// Lookups for a vector of packets: from addresses to leaves, and from leaves to records and
// adjacencies.
//
// The two sides of a PE differ. On the near side it has few blocks and next hops, which stay in the
// cache, so a lookup just reads each level in turn. On the far side it has the Internet, and the
// leaf must come from memory. So that lookup finds the place of the leaf, prefetches it, and reads
// it only after other vectors have had their turn.
#pragma once

#include "dataplane/fast/transpose.hpp"
#include "dataplane/table/table.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// A record for each lane, and its four words as vectors.
struct Found {
  PerLane<const Record*> records;
  Quad words;

  /// `record_of` gives each lane its record.
  void read(auto record_of) {
    words =
        load_quad([&](std::size_t lane) { return bytes_at(records[lane] = record_of(lane), 0); });
  }
  void read() {
    words = load_quad(
        [from = in_memory(records.data())](std::size_t lane) { return bytes_at(from[lane], 0); });
  }
  /// On the near side, one record mostly serves all lanes.
  void read_near(const Records& all, const Words& leaves) {
    point_at(&all[0], leaves, records.data());
    if (bits(leaves == leaves[0]) != all_lanes) return read();
    const auto word = [first = &all[leaves[0]]](int at) {
      return splat(net::load_raw<std::uint32_t>(bytes_at(first, at)));
    };
    words = {word(0), word(4), word(8), word(12)};
  }

  [[nodiscard]] Words prefix(std::size_t word) const {
    return word < 2 ? words[word] : words[2] & 0xffffff;
  }
  [[nodiscard]] Words paths() const { return words[2] >> 24; }
  [[nodiscard]] Words next_hop() const { return words[3] & 0xffff; }
  [[nodiscard]] Words length() const { return words[3] >> 24; }
  [[nodiscard]] Mask has(Record::Flag flag) const {
    return (words[3] & std::uint32_t{flag} << 16) == std::uint32_t{flag} << 16;
  }
  [[nodiscard]] Bits with(Record::Flag flag) const {
    return bits_with(words[3], std::uint32_t{flag} << 16);
  }

  /// Only while each lane has the first record of its leaf.
  [[nodiscard]] Words leaves(const Records& all) const {
    return distances(records.data(), &all[0]) / std::uint32_t{sizeof(Record)};
  }

  /// The four words of the IPv6 address (RFC 6052 section 2.2).
  [[nodiscard]] Quad embed(const Words& address) const {
    // Up to /64 the address starts in the second word, and what is left follows octet 8.
    const Words late = shift_left(address, 64 - length());
    return {prefix(0), prefix(1) | shift_right(address, length() - 32), prefix(2) | late >> 8,
            length() == 96 ? address : late << 24};
  }

  /// Lanes whose address the well-known prefix may be barred from embedding.
  [[nodiscard]] Bits barred(const Words& address) const {
    const Bits restricted = with(Record::global_only);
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
  const Words late = address[2] << 8 | address[3] >> 24;
  return length == 96 ? address[3]
                      : shift_left(address[1], length - 32) | shift_right(late, 64 - length);
}

/// An adjacency for each lane.
struct NextHops {
  PerLane<const Adjacency*> each;
  Words word;  ///< With the MTU, the port and the flags.

  void aim(const Adjacency* all, const Words& index) { point_at(all, index, each.data()); }
  void prefetch() const {
    for_each_lane([from = in_memory(each.data())](std::size_t lane) { fetch_early(from[lane]); });
  }
  void read() {
    word = load_quad([from = in_memory(each.data())](std::size_t lane) {
      return bytes_at(from[lane], offsetof(Adjacency, mtu));
    })[0];
  }

  [[nodiscard]] Words mtu() const { return word & 0xffff; }
  [[nodiscard]] Words port() const { return word >> 16 & 0xff; }
  /// Without a second tag.
  [[nodiscard]] Words link_size() const {
    return (word >> 24 & std::uint32_t{Adjacency::tagged}) + splat(ethernet::size);
  }
  [[nodiscard]] Mask has(Adjacency::Flag flag) const {
    return (word & std::uint32_t{flag} << 24) != 0;
  }
  [[nodiscard]] Bits with(Adjacency::Flag flag) const {
    return bits_with(word, std::uint32_t{flag} << 24);
  }
};

/// A lookup on the near side, one level of the table at a time.
class NearSearch {
 public:
  void start(const Words& addresses) { store_lanes(index_.data(), Lpm::slot_of_16(addresses)); }

  /// To be called for each `Level` from 0 to 3, with the same addresses.
  template <int Level>
  void descend(const Lpm& lpm, const Words& addresses) {
    if (Level > 0 && done_) return;
    if constexpr (Level < 2) leaves = gather(lpm.slots(), index_);
    const Mask split = leaves == Lpm::split;
    if constexpr (Level < 2) done_ = bits(split) == 0;
    if constexpr (Level == 0) {
      store_lanes(index_.data(), split ? Lpm::slot_of_24(addresses) : Lpm::slot_of_16(addresses));
    } else if constexpr (Level == 1) {
      // The other lanes read the run of the first /24. If that has none, they read the first leaf.
      store_lanes(index_.data(), split ? addresses >> 8 : Words{});
    } else if constexpr (Level == 2) {
      store_lanes(index_.data(),
                  HostLeaves::index_in(gather(lpm.hosts().runs(), index_), addresses));
    } else {
      leaves = split ? gather(lpm.hosts().leaves(), index_) : leaves;
    }
  }

  Words leaves;

 private:
  PerLane<std::uint32_t> index_;
  bool done_;
};

/// All levels at once, for what is rare.
inline Words near_leaves(const Lpm& lpm, const Words& addresses) {
  NearSearch search;
  search.start(addresses);
  search.descend<0>(lpm, addresses);
  search.descend<1>(lpm, addresses);
  search.descend<2>(lpm, addresses);
  search.descend<3>(lpm, addresses);
  return search.leaves;
}

/// A lookup on the far side.
class FarSearch {
 public:
  void start(const Words& addresses) { store_lanes(slots_.data(), addresses >> 21); }

  void find_slots(const Lpm& lpm, const Words& addresses) {
    const Mask split = small(gather(lpm.split_bits(), slots_) << (~addresses >> 16 & 31)) < 0;
    store_lanes(slots_.data(), split ? Lpm::slot_of_24(addresses) : Lpm::slot_of_16(addresses));
    first_ = lpm.slots();
  }

  /// A core waits for only about a dozen cache lines at once, and stops at the next prefetch. So
  /// the lanes take two turns.
  template <std::size_t Half>
  void prefetch() const {
    for_each_lane([first = first_, this](auto lane) {
      if constexpr (2 * lane / lanes == Half) fetch_early(&first[slots_[lane]]);
    });
  }

  /// May be `Lpm::split`.
  [[nodiscard]] Leaf leaf(std::size_t lane) const { return first_[slots_[lane]]; }

  void finish(const Lpm& lpm, const Records& records, const Words& addresses, Found& found) const {
    found.read([first = &records[0], leaves = first_, this](std::size_t lane) {
      return first + leaves[slots_[lane]];
    });
    if (const Bits split = found.with(Record::split); split != 0) [[unlikely]] {
      const auto each = spread(addresses);
      for_each_lane(split, [&](std::size_t lane) {
        found.records[lane] = &records[lpm.hosts().lookup(each[lane])];
      });
      found.read();
    }
  }

 private:
  PerLane<std::uint32_t> slots_;
  const Leaf* first_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
