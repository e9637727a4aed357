// The fast path from IPv6: translation and decapsulation.
#pragma once

#include "dataplane/fast/ipv4.hpp"
#include "dataplane/tunnel/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// An IPv6 address by its shortest reading.
struct Mapped {
  Quad words;
  Words ipv4;

  explicit Mapped(const Quad& given)
      : words(given), ipv4(extract(given, shortest_reading(given[2], given[3]))) {}

  [[nodiscard]] Bits is_in(const Found& found) const {
    const Quad expected = found.embed(ipv4);
    return bits(found.length != 0 && ((expected[0] ^ words[0]) | (expected[1] ^ words[1]) |
                                      (expected[2] ^ words[2]) | (expected[3] ^ words[3])) == 0);
  }

  /// The `wanted` lanes that lie in a mapping prefix of their block. `found` then has its record.
  Bits match(Found& found, const Records& all, Bits wanted) const {
    Bits good = is_in(found);
    Bits left = wanted & ~good & bits(found.has(Record::shared));
    if (left != 0) [[unlikely]] {
      const auto firsts = found.records;
      for (std::size_t next = 1; left != 0; ++next, left &= ~good) {
        for_each_lane(left, [&](std::size_t lane) {
          const auto choices = all.choices(all.leaf_of(firsts[lane]));
          found.records[lane] = &choices[next].record;
          if (next + 1 == choices.size()) left &= ~(Bits{1} << lane);
        });
        found.read();
        good = is_in(found);
      }
    }
    return wanted & good & ~found.barred(ipv4);
  }
};

class FromIpv6 {
 public:
  FromIpv6(const Table& table, const Frames& frames)
      : source_(load(frames.ip, ipv6::source)),
        bindings_(table.index().lpm(BlockIndex::source), source_.ipv4) {
    bindings_.prefetch();
  }

  void finish(const Burst& burst, Frames& frames) const {
    const Table& table = burst.table;
    const Quad start = load(frames.ip, 0);
    const auto outer = BasicIpv6Header<Words>::unpack({start[0], start[1]});
    const Mapped destination(load(frames.ip, ipv6::destination));
    Bits good =
        frames.ipv6 & bits(start[0] >> 28 == 6 && outer.payload_length >= splat(udp::size) &&
                           outer.payload_length + splat(ipv6::size) <= frames.room);

    Found local =
        Search(table.index().lpm(BlockIndex::local), destination.ipv4).finish(table.mappings());
    good = destination.match(local, table.mappings(), good);
    Found binding = bindings_.finish(table.mappings());
    good = source_.match(binding, table.mappings(), good);

    const Quad first = load(frames.ip, ipv6::size), second = load(frames.ip, ipv6::size + 16);
    const Bits tunnels = bits(outer.next_header == protocol::ipv4);
    if (const Bits some = good & tunnels & bits(local.has(Record::encapsulates)); some != 0) {
      const Quad third = table.settings().clamp_mss ? load(frames.ip, ipv6::size + 32) : Quad{};
      decapsulate(table, frames, some, outer, destination, Ipv4Packets(first, second, third));
    }
    if (const Bits some = good & ~tunnels & bits(local.has(Record::translates)); some != 0) {
      const Segment segment{outer.next_header, outer.payload_length, first[0], first[1], first[3],
                            second[0]};
      translate(burst, frames, some, outer, destination, segment);
    }
    meter(burst, good & frames.done(), binding, Towards::customer,
          outer.payload_length + splat(ipv6::size));
  }

 private:
  void decapsulate(const Table& table, Frames& frames, Bits good,
                   const BasicIpv6Header<Words>& outer, const Mapped& destination,
                   const Ipv4Packets& inner) const {
    Ipv4Headers header = inner.header;
    good &= inner.plain(outer.payload_length) & ~inner.segment.to_clamp(table.settings()) &
            bits(header.source == source_.ipv4 && header.destination == destination.ipv4 &&
                 !must_drop_for_congestion(outer.traffic_class, header.tos));
    header.tos = leave_tunnel(outer.traffic_class, header.tos);
    const Patch unchanged{splat(ipv6::size + ipv4::size), inner.segment.ports};
    deliver(table, frames, good, header, inner.segment.ports, splat(ipv6::size), unchanged,
            splat(Outcome::decapsulated), [](Ipv4Headers&, Bits) {});
  }

  void translate(const Burst& burst, Frames& frames, Bits good, const BasicIpv6Header<Words>& outer,
                 const Mapped& destination, const Segment& segment) const {
    const Settings& settings = burst.table.settings();
    good &= segment.translatable(good) & ~segment.to_clamp(settings) & bits(outer.hop_limit > 1);
    const Quad &from = source_.words, &to = destination.words;
    const Words delta = sum_halves(source_.ipv4, destination.ipv4, ~from[0], ~from[1], ~from[2],
                                   ~from[3], ~to[0], ~to[1], ~to[2], ~to[3]);
    const auto identify = [&](Ipv4Headers& header, Bits leaving) {
      auto ids = spread(burst.identifications.counter_of(header.source, header.destination));
      const auto next = [&](std::size_t lane) {
        ids[lane] = burst.identifications.next(ids[lane]);
      };
      leaving == all_lanes ? for_each_lane(next) : for_each_lane(leaving, next);
      asm("" : "+m"(ids));
      header.id = std::bit_cast<Words>(ids);
    };
    deliver(burst.table, frames, good,
            to_ipv4(outer, source_.ipv4, destination.ipv4, Marking(settings)), segment.ports,
            splat(ipv6::growth), segment.adjusted(delta, ipv6::size),
            splat(Outcome::translated_6to4), identify);
  }

  Mapped source_;
  Search bindings_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
