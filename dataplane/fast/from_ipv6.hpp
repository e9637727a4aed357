// The fast path from IPv6: translation and decapsulation.
#pragma once

#include "dataplane/fast/ipv4.hpp"
#include "dataplane/tunnel/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// An IPv6 address by its shortest reading.
struct Mapped {
  Quad words;
  Words length;
  Words ipv4;

  explicit Mapped(const Quad& given)
      : words(given), length(shortest_reading(given[2], given[3])), ipv4(extract(given, length)) {}

  [[nodiscard]] Bits is_in(const Found& found) const {
    // The suffix does not count. That leaves the prefix, and octet 8.
    const Words second = length < 64 ? words[1] & ~(splat(~0U) >> (length & 31)) : words[1];
    const Words third = length == 96 ? words[2] : words[2] & 0xff000000;
    return bits(((found.length ^ length) | (found.prefix[0] ^ words[0]) |
                 (found.prefix[1] ^ second) | (found.prefix[2] ^ third)) == 0);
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

  struct Readings {
    Bits found = 0;
    Bits strangers = 0;
  };

  /// An address that ends in zero octets has a shorter reading than its true one. The table knows.
  /// The address lies at `offset` in the IP header.
  Readings read_again(const Table& table, BlockIndex::Column column, const Frames& frames,
                      std::size_t offset, Bits unmatched, Found& found) {
    Readings readings;
    if (std::size_t(std::popcount(unmatched)) > lanes / 2) {
      const Mask likely = table.known_prefixes().likely_lengths(
                              words, [](const std::uint32_t* slots, const Words& at) {
                                return gather(slots, at);
                              }) != 0;
      readings.strangers = unmatched & ~bits(likely);
      unmatched &= bits(likely);
    }
    for_each_lane(unmatched, [&](std::size_t lane) {
      const QuickReading reading =
          table.read_quickly(column, net::load_raw<net::Ipv6Address>(frames.ip[lane] + offset));
      readings.strangers |= Bits{reading.is_stranger} << lane;
      if (reading.leaf == 0) return;
      readings.found |= Bits{1} << lane;
      ipv4 = lane_numbers() == splat(lane) ? splat(reading.address.value) : ipv4;
      length = lane_numbers() == splat(lane) ? splat(reading.length) : length;
      found.records[lane] = &table.mappings()[reading.leaf];
    });
    if (readings.found != 0) found.read();
    return readings;
  }
};

class FromIpv6 {
 public:
  FromIpv6(const Table& table, const Frames& frames, Prefetches& prefetches)
      : FromIpv6(table.index(), load<8>(frames.ip, 0), load(frames.ip, 32), prefetches) {}

  void finish(const Burst& burst, Frames& frames) {
    const Table& table = burst.table;

    const auto outer = BasicIpv6Header<Words>::unpack(start_);

    Bits good =
        frames.ipv6 & bits(start_[0] >> 28 == 6 && outer.payload_length >= splat(udp::size) &&
                           outer.payload_length + splat(ipv6::size) <= frames.room);

    Found local = find_near(table.index().lpm(BlockIndex::local), table.mappings(),
                            destination_.ipv4, locals_);
    const Bits sound = std::exchange(good, destination_.match(local, table.mappings(), good));
    if (good != sound) [[unlikely]] {
      good |= read_destinations_again(table, frames, sound & ~good, local);
    }
    frames.transit |= good;
    Found binding = bindings_.finish(table.mappings());
    const Bits wanted = std::exchange(good, source_.match(binding, table.mappings(), good));
    if (good != wanted) {
      good |= read_sources_again(burst, frames, wanted & ~good, binding, outer);
      if (good == 0) return;
    }

    frames.prefetch_some();
    const Bits tunnels = bits(outer.next_header == protocol::ipv4);
    const bool needs_more = (tunnels | bits(outer.next_header == protocol::tcp)) != 0;
    const Quad more = needs_more ? load(frames.ip, ipv6::size + 8) : Quad{};
    const Quad first{payload_[0], payload_[1], more[0], more[1]}, second{more[2], more[3]};
    Delivery all;
    if (const Bits some = good & tunnels & bits(local.has(Record::encapsulates)); some != 0) {
      const Quad third = table.settings().clamp_mss ? load(frames.ip, ipv6::size + 32) : Quad{};
      all = decapsulate(table, some, outer, Ipv4Packets(first, second, third));
    }
    if (const Bits some = good & ~tunnels & bits(local.has(Record::translates)); some != 0) {
      const Segment segment{outer.next_header, outer.payload_length, first[0], first[1], first[3],
                            second[0]};
      const Delivery translated = translate(burst, some, outer, segment);
      merge(all.exit, all.header, translated.exit, translated.header);
    }
    if (all.exit.which == 0) return;
    deliver(burst, frames, all.exit, all.header, routes_, mask(tunnels) ? second[1] : first[0],
            false);
    meter(burst, good & frames.done(), binding, Towards::customer,
          outer.payload_length + splat(ipv6::size));
  }

 private:
  struct Delivery {
    Exit exit;
    Columns<5> header{};
  };

  FromIpv6(const BlockIndex& index, const Columns<8>& first, const Quad& second,
           Prefetches& prefetches)
      : start_{first[0], first[1]},
        payload_{second[2], second[3]},
        source_(quad_of<2>(first)),
        destination_({first[6], first[7], second[0], second[1]}),
        locals_(near_leaves(index.lpm(BlockIndex::local), destination_.ipv4)),
        routes_(near_leaves(index.lpm(BlockIndex::route), destination_.ipv4)),
        bindings_(index.lpm(BlockIndex::source), source_.ipv4, prefetches) {}

  /// Returns the lanes that match by another reading.
  Bits read_destinations_again(const Table& table, const Frames& frames, Bits unmatched,
                               Found& local) {
    const Bits found =
        destination_
            .read_again(table, BlockIndex::local, frames, ipv6::destination, unmatched, local)
            .found;
    Bits good = 0;
    for_each_lane(found, [&](std::size_t lane) {
      const auto address = net::load_raw<net::Ipv6Address>(frames.ip[lane] + ipv6::destination);
      if (!table.is_host_address(address)) good |= Bits{1} << lane;
    });
    if (good == 0) return 0;
    routes_ = near_leaves(table.index().lpm(BlockIndex::route), destination_.ipv4);
    return destination_.match(local, table.mappings(), good);
  }

  /// Likewise. It drops the packets of strangers, but not what may be an ICMP error.
  Bits read_sources_again(const Burst& burst, Frames& frames, Bits unmatched, Found& binding,
                          const BasicIpv6Header<Words>& outer) {
    const Table& table = burst.table;
    const auto [found, strangers] =
        source_.read_again(table, BlockIndex::source, frames, ipv6::source, unmatched, binding);
    const Bits tunnels = strangers & bits(outer.next_header == protocol::ipv4);
    Bits certain = tunnels | (strangers & bits(outer.next_header == protocol::tcp ||
                                               outer.next_header == protocol::udp));
    certain &= bits(source_.words[0] >> 24 != 0xff);
    for_each_lane(tunnels, [&](std::size_t lane) {
      certain &= ~(Bits{frames.ip[lane][ipv6::size + ipv4::protocol] == protocol::icmp} << lane);
    });
    for_each_lane(certain & bits(routes_ == Lpm::split), [&](std::size_t lane) {
      if (table.is_blackholed({destination_.ipv4[lane]})) certain &= ~(Bits{1} << lane);
    });
    frames.drop(burst, certain, Drop::source_not_authorised);
    return found == 0 ? 0 : source_.match(binding, table.mappings(), found);
  }

  [[nodiscard]] Delivery decapsulate(const Table& table, Bits good,
                                     const BasicIpv6Header<Words>& outer,
                                     const Ipv4Packets& inner) const {
    Ipv4Headers header = inner.header;
    good &= inner.plain(outer.payload_length) & ~inner.segment.to_clamp(table.settings()) &
            bits(header.source == source_.ipv4 && header.destination == destination_.ipv4 &&
                 !must_drop_for_congestion(outer.traffic_class, header.tos));
    header.tos = leave_tunnel(outer.traffic_class, header.tos);
    header.ttl -= 1;
    return {{good, splat(Outcome::decapsulated), splat(ipv6::size),
             inner.segment.unchanged(ipv6::size + ipv4::size)},
            header.pack()};
  }

  [[nodiscard]] Delivery translate(const Burst& burst, Bits good,
                                   const BasicIpv6Header<Words>& outer,
                                   const Segment& segment) const {
    const Settings& settings = burst.table.settings();
    good &= segment.translatable(good) & ~segment.to_clamp(settings) & bits(outer.hop_limit > 1);
    const Quad &from = source_.words, &to = destination_.words;
    const Words delta = sum_halves(source_.ipv4, destination_.ipv4, ~from[0], ~from[1], ~from[2],
                                   ~from[3], ~to[0], ~to[1], ~to[2], ~to[3]);
    Ipv4Headers header = to_ipv4(outer, source_.ipv4, destination_.ipv4, Marking(settings));
    header.id = burst.identifications.take(header.source, header.destination, lane_numbers(),
                                           std::bit_width(good));
    header.ttl -= 1;
    return {{good, splat(Outcome::translated_6to4), splat(ipv6::growth),
             segment.adjusted(delta, ipv6::size)},
            header.pack()};
  }

  std::array<Words, 2> start_, payload_;  ///< The words before and after the addresses.
  Mapped source_, destination_;
  Words locals_, routes_;
  FarSearch bindings_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
