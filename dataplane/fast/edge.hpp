// Where the fast path meets the circuits. It is out of line, so that the loop of a PE without them
// stays as it is.
#pragma once

#include "dataplane/fast/frames.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// IPv4 packets that nothing else keeps from leaving.
struct Crossing {
  BasicIpv4Header<Words> header;  ///< Its DSCP may be changed.
  Words ports;
  Words payload_at;  ///< From `Frames::ip`.
  Words out;         ///< The `CircuitKey`.
  Bits which;        ///< Those that are dropped are taken out.
  bool bare;         ///< They came as IPv4.
};

/// The circuits by which these adjacencies lead out.
inline Words circuits_of(const NextHops& next_hops) {
  Words vlans{};
  if (const Mask tagged = next_hops.has(Adjacency::tagged); bits(tagged) != 0) {
    const Quad link =
        swap_bytes(load_quad([&](std::size_t lane) { return next_hops.each[lane]->link.data(); }));
    vlans = next_hops.has(Adjacency::two_tags) ? link[2] : tagged ? link[3] : Words{};
  }
  return circuit_key<Words>(next_hops.port(), vlans & std::uint32_t{ethernet::vlan_mask});
}

class EdgeCrossing {
 public:
  [[gnu::noinline, gnu::flatten]] static void run(const Burst& burst, Frames& frames,
                                                  Crossing& packets) {
    EdgeCrossing(burst, frames, packets).cross();
  }

 private:
  EdgeCrossing(const Burst& burst, Frames& frames, Crossing& packets)
      : burst_(burst), edge_(*burst.table.edge()), frames_(frames), packets_(packets) {}

  void cross() {
    const Words in = look_up(edge_.ids(), circuit_key<Words>(splat(burst_.port), frames_.vlans));
    if (packets_.bare && edge_.checks_sources()) check_sources(in);
    if (packets_.which == 0) return;
    const Words out = look_up(edge_.ids(), packets_.out);
    pass(Direction::in, in);
    pass(Direction::out, out);
    if (const Bits picked = burst_.gate.pick(edge_, packets_.which); picked != 0) [[unlikely]] {
      for_each_lane(picked, [&](std::size_t lane) { sample(lane, in[lane], out[lane]); });
    }
  }

  /// The value of the lanes that count, if they all have the same.
  [[nodiscard]] std::optional<std::uint32_t> common(const Words& words) const {
    const std::uint32_t first =
        (packets_.which & 1) != 0 ? words[0] : spread(words)[std::countr_zero(packets_.which)];
    if ((packets_.which & ~bits(words == first)) != 0) return std::nullopt;
    return first;
  }

  [[nodiscard]] Words look_up(const std::uint16_t* table, const Words& index) const {
    const auto same = common(index);
    return same ? splat(table[*same]) : gather(table, index);
  }

  void check_sources(const Words& in) {
    const Table& table = burst_.table;
    const Words& sources = packets_.header.source;
    const Words customers = look_up(edge_.strict_customers(), in);
    Bits doubtful = packets_.which & bits(customers != Circuits::unchecked);
    if (doubtful == 0) return;
    const Lpm& routes = table.index().lpm(BlockIndex::route);
    const auto slash24 = common(sources >> 8);
    const Leaf one = slash24 ? routes.leaf_of_24(*slash24 << 8) : Lpm::split;
    const Words leaves = one != Lpm::split ? splat(one) : near_leaves(routes, sources);
    doubtful &= bits(look_up(table.return_paths().customers(), leaves) != customers);
    if (doubtful == 0) return;

    const auto circuits = spread(in), addresses = spread(sources);
    Bits forged = 0;
    for_each_lane(doubtful, [&](std::size_t lane) {
      if (table.may_send_from(circuits[lane], {addresses[lane]})) return;
      forged |= Bits{1} << lane;
      burst_.gate.forged(edge_, circuits[lane]);
    });
    drop(forged, Drop::source_check);
  }

  void pass(Direction direction, const Words& circuits) {
    if (packets_.which == 0) return;
    const auto& header = packets_.header;
    if (const auto id = common(circuits); id && edge_.side(*id, direction).only_counts()) {
      return burst_.gate.count(edge_.side(*id, direction), std::popcount(packets_.which),
                               sum_lanes(mask(packets_.which) ? header.total_length : Words{}));
    }
    if (!std::exchange(boarded_, true)) {
      const Mask portless =
          lacks_ports<Words>(header.fragment, header.total_length - splat(ipv4::size));
      const Piece<4> keys(0, acl_words(header, packets_.ports, portless));
      for_each_lane(
          [&](auto lane) { keys.rows.template store<lane>(passengers_.keys[lane].data()); });
      store_lanes(passengers_.sizes.data(), header.total_length);
      store_lanes(passengers_.tos.data(), header.tos);
      passengers_.portless = bits(portless);
    }
    store_lanes(passengers_.circuits.data(), circuits);
    const auto [denied, policed, marked] =
        burst_.gate.pass(edge_, direction, passengers_, packets_.which);
    if (marked) std::memcpy(&packets_.header.tos, passengers_.tos.data(), sizeof(Words));
    if ((denied | policed) == 0) return;
    drop(denied, direction == Direction::in ? Drop::acl_in : Drop::acl_out);
    drop(policed, Drop::policed);
  }

  void drop(Bits which, Drop reason) {
    frames_.drop(burst_, which, reason);
    packets_.which &= ~which;
  }

  void sample(std::size_t lane, CircuitId in, CircuitId out) const {
    const auto words = packets_.header.pack();
    const auto header = Ipv4Header::unpack(
        {words[0][lane], words[1][lane], words[2][lane], words[3][lane], words[4][lane]});
    std::uint8_t* const payload = frames_.ip[lane] + packets_.payload_at[lane];
    net::store<std::uint32_t>(payload,
                              packets_.ports[lane]);  // An echo must have its IPv4 type by now.
    burst_.gate.sample(edge_, {in, out}, header, {}, {payload, header.total_length - ipv4::size});
  }

  const Burst& burst_;
  const Circuits& edge_;
  Frames& frames_;
  Crossing& packets_;
  bool boarded_ = false;
  Passengers passengers_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
