// The middle stages for IPv6: translation and decapsulation.
#pragma once

#include "dataplane/fast/ipv4.hpp"
#include "dataplane/fast/mapped.hpp"
#include "dataplane/tunnel/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

class FromIpv6 {
 public:
  /// Reads the headers, and starts the lookups of both addresses.
  void read_headers(const Frames& frames) {
    const Columns<8> first = load<8>(frames.ip, 0);
    const Quad second = load(frames.ip, 32);
    start_ = {first[0], first[1]};
    payload_ = {second[2], second[3]};
    source_.read(quad_of<2>(first));
    destination_.read({first[6], first[7], second[0], second[1]});
    bindings.start(source_.ipv4);
    locals_.start(destination_.ipv4);
    routes_.start(destination_.ipv4);
    const Mask length = small(BasicIpv6Header<Words>::unpack(start_).payload_length);
    good_ = frames.ipv6 & bits(start_[0] >> 28 == 6) &
            ~bits(int{udp::size} > length || length + int{ipv6::size} > small(frames.room));
  }

  template <int Level>
  void descend(const Table& table) {
    const BlockIndex& index = table.index();
    if constexpr (Level == 0) bindings.find_slots(index.lpm(BlockIndex::source), source_.ipv4);
    locals_.descend<Level>(index.lpm(BlockIndex::local), destination_.ipv4);
    routes_.descend<Level>(index.lpm(BlockIndex::route), destination_.ipv4);
    if constexpr (Level == 3) next_hops_.aim(&table.next_hops()[0], routes_.leaves);
  }

  /// Checks that each destination is local and each source authorised, and finds the routes.
  void look_up(const Burst& burst, Frames& frames) {
    const Table& table = burst.table;
    const BlockIndex& index = table.index();
    const Records& records = table.mappings();
    if (bits(routes_.leaves == routes_.leaves[0]) != all_lanes) next_hops_.prefetch();
    bindings.finish(index.lpm(BlockIndex::source), records, source_.ipv4, binding_);
    Found local;
    local.read_near(records, locals_.leaves);

    const Bits sound = std::exchange(good_, destination_.match(local, records, good_));
    if (good_ != sound) [[unlikely]] {
      good_ |= read_destinations_again(table, frames, sound & ~good_, local);
    }
    frames.transit |= good_;
    const Bits wanted = std::exchange(good_, source_.match(binding_, records, good_));
    if (good_ != wanted) [[unlikely]] {
      good_ |= read_sources_again(burst, frames, wanted & ~good_);
    }
    tunnels_ = bits(BasicIpv6Header<Words>::unpack(start_).next_header == protocol::ipv4);
    good_ &= (tunnels_ & local.with(Record::encapsulates)) |
             (~tunnels_ & local.with(Record::translates));
  }

  /// Every lane is first read as a tunnel packet. Those that are translated then take other values,
  /// so that both forwarding types leave in one pass.
  void rewrite(const Burst& burst, Common& common, Frames& frames) {
    if (good_ == 0) return;
    const Settings& settings = burst.table.settings();
    const auto outer = BasicIpv6Header<Words>::unpack(start_);
    const bool needs_more = (tunnels_ | bits(outer.next_header == protocol::tcp)) != 0;
    const Quad more = needs_more ? load(frames.ip, ipv6::size + 8) : Quad{};

    const Ipv4Packets inner{{payload_[0], payload_[1], more[0], more[1], more[2]}, more[3]};
    Exit exit{0,
              tunnels_,
              {Outcome::translated_6to4, Outcome::decapsulated},
              splat(ipv6::size),
              {splat(ipv6::size + ipv4::size), inner.ports}};
    Columns<5> words{inner.words[0], inner.words[1], inner.aged(), source_.ipv4, destination_.ipv4};
    Words ports = inner.ports;
    if (const Bits tunnels = good_ & tunnels_; tunnels != 0) {
      exit.which = decapsulate(tunnels, outer, inner, words);
      if (settings.clamp_mss) {
        const Words flags_word = load(frames.ip, ipv6::size + ipv4::size + tcp::data_offset)[0];
        frames.syns |= tunnels & ~bits(inner.header().is_fragment()) &
                       Segment{inner.header().protocol}.syns(flags_word);
      }
    }
    if (const Bits others = good_ & ~tunnels_ & bits(small(outer.hop_limit) > 1); others != 0) {
      const Segment segment{outer.next_header, outer.payload_length, payload_[0], payload_[1],
                            more[2]};
      if (settings.clamp_mss) frames.syns |= others & segment.syns(more[1]);
      const Quad &from = source_.words, &to = destination_.words;
      const Translation<false> payload(
          segment, others, sum_halves(source_.ipv4, destination_.ipv4),
          sum_halves(from[0], from[1], from[2], from[3], to[0], to[1], to[2], to[3]));
      Ipv4Headers header = to_ipv4(outer, source_.ipv4, destination_.ipv4, Marking(settings));
      header.protocol = payload.protocol;
      header.id = burst.identifications.take(header.source, header.destination, lane_numbers(),
                                             std::bit_width(payload.which));
      header.ttl -= 1;
      const Columns<5> translated = header.pack();
      const auto take = [kept = outer.next_header == protocol::ipv4](
                            Words& into, const Words& other) { into = kept ? into : other; };
      exit.which |= payload.which;
      take(exit.shift, splat(ipv6::growth));
      take(exit.patch.offset, payload.patch.offset + splat(ipv6::size));
      take(exit.patch.value, payload.patch.value);
      take(words[0], translated[0]);
      take(words[1], translated[1]);
      take(words[2], translated[2]);
      take(ports, payload.ports);
    }
    if (exit.which == 0) return;
    deliver(burst, common, frames, exit, words, routes_.leaves, next_hops_, ports, false);
    meter(burst, good_ & frames.done(), binding_, Towards::customer,
          outer.payload_length + splat(ipv6::size));
  }

  FarSearch bindings;

 private:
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
    routes_.leaves = near_leaves(table.index().lpm(BlockIndex::route), destination_.ipv4);
    next_hops_.aim(&table.next_hops()[0], routes_.leaves);
    return destination_.match(local, table.mappings(), good);
  }

  /// Likewise. It drops the packets of strangers, but not what may be an ICMP error.
  Bits read_sources_again(const Burst& burst, Frames& frames, Bits unmatched) {
    const Table& table = burst.table;
    const auto outer = BasicIpv6Header<Words>::unpack(start_);
    const auto [found, strangers] =
        source_.read_again(table, BlockIndex::source, frames, ipv6::source, unmatched, binding_);
    const Bits tunnels = strangers & bits(outer.next_header == protocol::ipv4);
    Bits certain = tunnels | (strangers & bits(outer.next_header == protocol::tcp ||
                                               outer.next_header == protocol::udp));
    certain &= bits(source_.words[0] >> 24 != 0xff);
    for_each_lane(tunnels, [&](std::size_t lane) {
      certain &= ~(Bits{frames.ip[lane][ipv6::size + ipv4::protocol] == protocol::icmp} << lane);
    });
    certain &= ~bits(routes_.leaves == BlockIndex::discard);
    frames.drop(burst, certain, Drop::source_not_authorised);
    return found == 0 ? 0 : source_.match(binding_, table.mappings(), found);
  }

  /// Returns the lanes whose inner packet may go on. A sign of congestion changes their `words`.
  Bits decapsulate(Bits tunnels, const BasicIpv6Header<Words>& outer, const Ipv4Packets& inner,
                   Columns<5>& words) const {
    Ipv4Headers header = inner.header();
    tunnels &= inner.sound(outer.payload_length) &
               bits(small(header.ttl) > 1 && header.source == source_.ipv4 &&
                    header.destination == destination_.ipv4);
    // Only CE and ECT(1), which both have the lowest bit, can change the inner header.
    if ((tunnels & bits_with(outer.traffic_class, ecn::ect1)) != 0) [[unlikely]] {
      tunnels &= ~bits(must_drop_for_congestion(outer.traffic_class, header.tos));
      header.tos = leave_tunnel(outer.traffic_class, header.tos);
      header.ttl -= 1;
      const Columns<5> marked = header.pack();
      words[0] = marked[0];
      words[2] = marked[2];
    }
    return tunnels;
  }

  std::array<Words, 2> start_, payload_;  ///< The words before and after the addresses.
  Mapped source_, destination_;
  NearSearch locals_, routes_;  ///< Both for the destinations.
  NextHops next_hops_;
  Found binding_;
  Bits good_;  ///< The lanes that have passed every check so far.
  Bits tunnels_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
