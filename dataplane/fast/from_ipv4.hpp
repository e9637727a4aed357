// The middle stages for IPv4: translation, encapsulation, and on to another local block.
#pragma once

#include "dataplane/fast/ipv4.hpp"
#include "dataplane/tunnel/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

class FromIpv4 {
 public:
  /// Reads the headers, and starts the lookups of both addresses.
  void read_headers(const Frames& frames) {
    const Columns<8> words = load<8>(frames.ip, 0);
    packets_ = {{words[0], words[1], words[2], words[3], words[4]}, words[5]};
    udp_word_ = words[6];
    rules.start(words[4]);
    locals_.start(words[3]);
    good_ = frames.ipv4 & packets_.sound(frames.room);
  }

  template <int Level>
  void descend(const Table& table) {
    const BlockIndex& index = table.index();
    if constexpr (Level == 0)
      rules.find_slots(index.lpm(BlockIndex::destination), packets_.words[4]);
    locals_.descend<Level>(index.lpm(BlockIndex::local), packets_.words[3]);
    if constexpr (Level == 2) hash_ = packets_.header().flow_hash(packets_.ports);
  }

  /// Checks that each source is local and each destination has a rule, and picks the next hops.
  void look_up(const Burst& burst, Frames& frames) {
    const Table& table = burst.table;
    const Records& records = table.mappings();
    const Ipv4Headers header = packets_.header();
    rules.finish(table.index().lpm(BlockIndex::destination), records, header.destination, rule_);
    local_.read_near(records, locals_.leaves);
    const Bits admitted =
        bits(local_.length() != 0 && admits_source(frames.permits, local_.has(Record::external)));
    const Bits ruled = ~bits(rule_.length() == 0), sound = good_;
    good_ &= admitted & ruled & bits(small(header.ttl) > 1);
    frames.transit |= frames.ipv4 & ruled;
    if (good_ != sound) [[unlikely]] {
      refuse(burst, frames, sound & ~good_, admitted, header, local_, rule_);
      if (good_ == 0) return;
    }

    next_hops_.aim(records.adjacencies(),
                   rule_.next_hop() * Records::most_paths + choice_for(hash_, rule_.paths()));
    if (const Bits shared = good_ & rule_.with(Record::shared); shared != 0) [[unlikely]] {
      const auto hashes = spread(hash_);
      for_each_lane(shared, [&](std::size_t lane) {
        const Choice* const choice =
            records.pick(records.leaf_of(rule_.records[lane]), hashes[lane]);
        rule_.records[lane] = &choice->record;
        next_hops_.each[lane] = &choice->adjacency;
      });
      rule_.read();
    }
  }

  void rewrite(const Burst& burst, Common& common, Frames& frames) {
    if (good_ == 0) return;
    if (const Bits hairpins = good_ & rule_.with(Record::local); hairpins != 0) [[unlikely]] {
      hairpin(burst, common, frames, hairpins);
      good_ &= ~hairpins;
    }
    const Ipv4Headers header = packets_.header();
    good_ &= ~(local_.barred(header.source) | rule_.barred(header.destination));
    to_core(burst, common, frames);
  }

  FarSearch rules;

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

  void hairpin(const Burst& burst, Common& common, Frames& frames, Bits which) const {
    const Lpm& routes = burst.table.index().lpm(BlockIndex::route);
    Columns<5> words = packets_.words;
    words[2] = packets_.aged();
    const Words leaves = near_leaves(routes, words[4]);
    NextHops next_hops;
    next_hops.aim(&burst.table.next_hops()[0], leaves);
    deliver(burst, common, frames,
            {.which = which,
             .outcomes = {Outcome::hairpinned},
             .patch = {splat(ipv4::size), packets_.ports}},
            words, leaves, next_hops, packets_.ports, true);
  }

  /// Every lane is first made ready for a tunnel. Those that are translated then take other values
  /// for some fields, so that both forwarding types leave in one pass.
  void to_core(const Burst& burst, Common& common, Frames& frames) {
    const Settings& settings = burst.table.settings();
    const Marking marking(settings);
    Ipv4Headers header = packets_.header();
    header.ttl -= 1;
    const Quad source = local_.embed(header.source), destination = rule_.embed(header.destination);
    const Bits fragments = bits(header.is_fragment());
    const Bits tunnels = good_ & rule_.with(Record::encapsulates);
    const Bits to_translate = good_ & rule_.with(Record::translates) & ~fragments;

    Exit exit{tunnels,
              tunnels,
              {Outcome::translated_4to6, Outcome::encapsulated},
              -splat(ipv6::size),
              {splat(ipv4::ttl), packets_.aged()}};
    auto outer = tunnel_header(header, settings.tunnel_hop_limit, marking, hash_);
    if (to_translate != 0 || settings.clamp_mss) {
      const bool any_tcp = bits(header.protocol == protocol::tcp) != 0;
      // These end with the TCP checksum's word, and so within the frame's first cache line.
      const Quad more = any_tcp ? load(frames.ip, ipv4::size + 4) : Quad{};
      const Segment segment{header.protocol, header.total_length - splat(ipv4::size),
                            packets_.ports, udp_word_, more[3]};
      if (settings.clamp_mss) frames.syns |= good_ & ~fragments & segment.syns(more[2]);
      if (to_translate != 0) {
        const Translation<true> payload(
            segment, to_translate, sum_halves(header.source, header.destination),
            sum_halves(source[0], source[1], source[2], source[3], destination[0], destination[1],
                       destination[2], destination[3]));
        const auto translated = to_ipv6(header, segment.length, marking, hash_);
        const auto take = [lanes = rule_.has(Record::translates)](Words& into, const Words& from) {
          into = lanes ? from : into;
        };
        exit.which |= payload.which;
        take(exit.shift, -splat(ipv6::growth));
        take(exit.patch.offset, payload.patch.offset + splat(ipv4::size));
        take(exit.patch.value, payload.patch.value);
        take(outer.payload_length, translated.payload_length);
        take(outer.next_header, payload.protocol);
        take(outer.hop_limit, translated.hop_limit);
      }
    }

    next_hops_.read();
    const Words length = header.total_length - exit.shift;
    const Bits may_be_split = ~bits_with(header.fragment, ipv4::dont_fragment);
    exit.which &= ~(bits(small(length) > small(next_hops_.mtu())) |
                    (may_be_split & bits(small(length) > int{settings.lowest_ipv6_mtu})));
    if (exit.which == 0) return;
    if (burst.table.edge() != nullptr) [[unlikely]] {
      Crossing crossing{packets_.header(),       packets_.ports, splat(ipv4::size),
                        circuits_of(next_hops_), exit.which,     true};
      EdgeCrossing::run(burst, frames, crossing);
      exit.which = crossing.which;
      if (exit.which == 0) return;
      if (const Bits marked = exit.which & bits(crossing.header.tos != header.tos); marked != 0) {
        header.tos = crossing.header.tos;
        outer.traffic_class = marking.traffic_class(header.tos);
        exit.patch.value = rule_.has(Record::encapsulates) ? header.pack()[2] : exit.patch.value;
        for_each_lane(marked, [&](std::size_t lane) { frames.ip[lane][1] = header.tos[lane]; });
      }
    }
    meter(burst, exit.which, rule_, Towards::core, length);
    const Columns<2> start = outer.pack();
    frames.leave(burst, common, exit, next_hops_, length,
                 Piece<4>(-4, {splat(ethernet::ipv6), start[0], start[1]}),
                 Piece<8>(ipv6::source, join(source, destination)));
  }

  Ipv4Packets packets_;
  Words udp_word_;
  NearSearch locals_;
  Words hash_;
  Found local_, rule_;
  NextHops next_hops_;
  Bits good_;  ///< The lanes that have passed every check so far.
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
