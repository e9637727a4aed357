// The fast path from IPv4: translation, encapsulation, and on to another local block.
#pragma once

#include "dataplane/fast/ipv4.hpp"
#include "dataplane/tunnel/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

class FromIpv4 {
 public:
  FromIpv4(const Table& table, const Frames& frames, Prefetches& prefetches)
      : words_(load<8>(frames.ip, 0)),
        locals_(near_leaves(table.index().lpm(BlockIndex::local), words_[3])),
        rules_(table.index().lpm(BlockIndex::destination), words_[4], prefetches) {}

  void finish(const Burst& burst, Frames& frames) const {
    const Table& table = burst.table;
    const bool any_tcp = bits((words_[2] >> 16 & 0xff) == protocol::tcp) != 0;
    const Ipv4Packets packets(quad_of<0>(words_), quad_of<4>(words_),
                              any_tcp ? load(frames.ip, 32) : Quad{});
    const Ipv4Headers& header = packets.header;
    const Bits sound = frames.ipv4 & packets.sound(frames.room);

    const Found local =
        find_near(table.index().lpm(BlockIndex::local), table.mappings(), header.source, locals_);
    const Bits admitted =
        bits(local.length != 0 && admits_source(frames.permits, local.has(Record::external)));
    const Words hash = header.flow_hash(packets.segment.ports);
    Found rule = rules_.finish(table.mappings());
    frames.prefetch_some();
    const Bits ruled = bits(rule.length != 0);
    Bits good = sound & admitted & ruled & bits(header.ttl > 1);
    frames.transit |= frames.ipv4 & ruled;
    if (good != sound) {
      refuse(burst, frames, sound & ~good, admitted, header, local, rule);
      if (good == 0) return;
    }
    good &= ~packets.segment.to_clamp(table.settings());
    rule.share(table.mappings(), good, hash);

    if (const Bits hairpins = good & bits(rule.has(Record::local)); hairpins != 0) [[unlikely]] {
      Ipv4Headers passed = header;
      passed.ttl -= 1;
      deliver(
          burst, frames,
          {hairpins, splat(Outcome::hairpinned), Words{}, packets.segment.unchanged(ipv4::size)},
          passed.pack(), near_leaves(table.index().lpm(BlockIndex::route), header.destination),
          packets.segment.ports, true);
      good &= ~hairpins;
    }
    good &= ~(local.barred(header.source) | rule.barred(header.destination));
    to_core(burst, frames, good, packets, local, rule, hash);
  }

 private:
  /// Drops those among sound packets whose fate is certain from their leaves, and marks those that
  /// the slow path would answer.
  static void refuse(const Burst& burst, Frames& frames, Bits which, Bits admitted,
                     const Ipv4Headers& header, const Found& local, const Found& rule) {
    const Records& records = burst.table.mappings();
    const Words from = local.leaves(records), to = rule.leaves(records);
    which &= bits(from != BlockIndex::ask && to != BlockIndex::ask);
    frames.transit |= which;
    const Bits blackholed = which & bits(to == BlockIndex::discard);
    const Bits no_rule = which & bits(to == 0);
    const Bits routed = which & ~(blackholed | no_rule), strangers = bits(from == 0);
    const Bits answered = admitted & bits((header.fragment & ipv4::offset_mask) == 0 &&
                                          header.protocol != protocol::igmp);
    frames.unroutable = burst.table.settings().icmp_unreachable ? no_rule & answered : 0;
    // A circuit may have more against a packet than its TTL.
    if (burst.table.edge() == nullptr) frames.expired = routed & answered & bits(header.ttl <= 1);
    frames.drop(burst, blackholed, Drop::blackholed);
    frames.drop(burst, no_rule & ~frames.unroutable, Drop::no_rule);
    frames.drop(burst, routed & strangers, Drop::source_not_local);
    frames.drop(burst, routed & ~strangers & ~admitted, Drop::wrong_port);
  }

  static void to_core(const Burst& burst, Frames& frames, Bits good, const Ipv4Packets& packets,
                      const Found& local, const Found& rule, const Words& hash) {
    Ipv4Headers header = packets.header;
    header.ttl -= 1;
    const Settings& settings = burst.table.settings();
    const Marking marking(settings);
    const Quad source = local.embed(header.source), destination = rule.embed(header.destination);

    Exit exit;
    Columns<2> outer{};
    if (const Bits some = good & bits(rule.has(Record::encapsulates)); some != 0) {
      exit = {some,
              splat(Outcome::encapsulated),
              -splat(ipv6::size),
              {splat(ipv4::ttl), header.pack()[2]}};
      outer = tunnel_header(header, settings.tunnel_hop_limit, marking, hash).pack();
    }
    if (const Bits some = good & bits(rule.has(Record::translates) && !header.is_fragment());
        some != 0) {
      const Words delta =
          sum_halves(source[0], source[1], source[2], source[3], destination[0], destination[1],
                     destination[2], destination[3], ~header.source, ~header.destination);
      merge(exit, outer,
            {some & packets.segment.translatable(some), splat(Outcome::translated_4to6),
             -splat(ipv6::growth), packets.segment.adjusted(delta, ipv4::size)},
            to_ipv6(header, packets.segment.length, marking, hash).pack());
    }

    const Words length = header.total_length - exit.shift;
    exit.which &= bits(length <= rule.mtu && (length <= settings.lowest_ipv6_mtu ||
                                              (header.fragment & ipv4::dont_fragment) != 0));
    if (exit.which == 0) return;
    if (burst.table.edge() != nullptr) [[unlikely]] {
      Crossing crossing{packets.header,    packets.segment.ports,
                        splat(ipv4::size), circuits_of(rule),
                        exit.which,        true};
      EdgeCrossing::run(burst, frames, crossing);
      exit.which = crossing.which;
      if (exit.which == 0) return;
      if (const Bits marked = exit.which & bits(crossing.header.tos != header.tos); marked != 0) {
        header.tos = crossing.header.tos;
        outer[0] = (outer[0] & ~(0xffU << 20)) | marking.traffic_class(header.tos) << 20;
        exit.patch.value = rule.has(Record::encapsulates) ? header.pack()[2] : exit.patch.value;
        for_each_lane(marked, [&](std::size_t lane) { frames.ip[lane][1] = header.tos[lane]; });
      }
    }
    meter(burst, exit.which, rule, Towards::core, length);
    frames.leave(exit, burst.table.mappings(), rule, length,
                 Piece<4>(-4, {splat(ethernet::ipv6), outer[0], outer[1]}),
                 Piece<8>(ipv6::source, join(source, destination)));
  }

  Columns<8> words_;
  Words locals_;
  FarSearch rules_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
