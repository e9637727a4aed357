// RFC 2473 and RFC 6040.
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

struct Tunnel : PeTest<Forwarding::encapsulation> {
  [[nodiscard]] Packet sent(const Bytes& inner) const { return outbound6.carrying(4, inner); }
  [[nodiscard]] Packet received(const Bytes& inner) const { return inbound6.carrying(4, inner); }
};

TEST_F(Tunnel, ChangesOnlyTheTtl) {
  const Packet plain = outbound.id(77).df().tos(0xb8);
  for (const Packet& packet :
       {plain, plain.tcp(900), plain.echo(3), plain.unchecked(), plain.carrying(44, {}),
        plain.options({131, 7, 4, 9, 9, 9, 9}), plain.udp(99).fragment(16, 16)}) {
    EXPECT_THAT(pe.send(packet), Sends(sent(packet.ttl(63)).tos(0xb8)));
    const Packet back = packet.between(far, near);
    EXPECT_THAT(pe.send(received(back).ttl(1)), Sends(back.ttl(63)));
  }
  EXPECT_EQ(pe.send(plain).counters[Event::slow_path], 0);
  EXPECT_EQ(pe.send(received(inbound)).counters[Event::slow_path], 0);
}

TEST_F(Tunnel, HeaderChecksumForEveryValue) {
  std::vector<Bytes> frames, expected;
  const int checksum =
      plain_checksum(first(10, outbound) + Bytes(2) + Bytes{192, 0, 2, 33, 198, 51, 100, 2});
  // The identifications that put the checksum around its carries.
  for (int id = checksum - 4; id < checksum + 0x110; ++id) {
    frames.push_back(frame(outbound.id(id)));
    expected.push_back(sent(outbound.id(id).ttl(63)));
  }
  EXPECT_THAT(pe.send_frames(frames), Sends(expected));
}

TEST_F(Tunnel, HopLimitAndDscpCanBeSet) {
  pe.settings.tunnel_hop_limit = 9;
  pe.settings.dscp = 0;
  EXPECT_THAT(pe.send(outbound.tos(0xba)), Sends(sent(outbound.tos(0xba).ttl(63)).tos(2).ttl(9)));
}

TEST_F(Tunnel, EcnByFigure4OfRfc6040) {
  constexpr int drop = -1;
  // By the codepoints' values: Not-ECT, ECT(1), ECT(0), CE. Rows are inner, columns outer.
  constexpr std::array<std::array<int, 4>, 4> result{
      {{0, 0, 0, drop}, {1, 1, 1, 3}, {2, 1, 2, 3}, {3, 3, 3, 3}}};
  for (int inner = 0; inner < 4; ++inner) {
    EXPECT_THAT(pe.send(outbound.tos(inner)), Sends(sent(outbound.tos(inner).ttl(63)).tos(inner)));
    for (int outer = 0; outer < 4; ++outer) {
      const int ecn = result[inner][outer];
      EXPECT_THAT(pe.send(received(inbound.tos(0x20 | inner)).tos(0x80 | outer)),
                  ecn == drop ? Drops(Drop::congestion) : Sends(inbound.tos(0x20 | ecn).ttl(63)));
    }
  }
}

TEST_F(Tunnel, InnerAddressesMustBeTheEmbeddedOnes) {
  EXPECT_THAT(pe.send(received(Packet("198.51.100.3", near))), Drops(Drop::inner_mismatch));
  EXPECT_THAT(pe.send(received(Packet(far, "192.0.2.34"))), Drops(Drop::inner_mismatch));
  EXPECT_THAT(pe.send(received(first(30, inbound))), Drops(Drop::truncated));
}

TEST_F(Tunnel, EncapsulationLimitOptionIsPassedOver) {
  EXPECT_THAT(pe.send(received(inbound).extension(60, {4, 1, 4, 1, 1, 0})), Sends(inbound.ttl(63)));
}

TEST_F(Tunnel, TooBigWithDf) {
  const Packet most = outbound.udp(1432).df();
  EXPECT_THAT(pe.send(most), Sends(sent(most.ttl(63))));
  const Bytes more = outbound.udp(1433).df();
  EXPECT_THAT(pe.send(more), Drops(Drop::too_big, own_error(3, 4, 1460, more)));
}

TEST_F(Tunnel, FragmentsBeforeEncapsulating) {
  const Packet big = outbound.udp(1472).id(5), after = big.ttl(63);
  EXPECT_THAT(pe.send(big), Sends(sent(after.fragment(0, 1216)), sent(after.fragment(1216, 999))));
  const Bytes record_route{7, 7, 4, 0, 0, 0, 0}, router_alert{148, 4, 0, 0};
  EXPECT_THAT(pe.send(big.options(record_route + router_alert)),
              Sends(sent(after.options(record_route + router_alert).fragment(0, 1208)),
                    sent(after.options(router_alert).fragment(1208, 999))));
}

TEST_F(Tunnel, ErrorsAtTheExitGoBackThroughIt) {
  const auto answer = [&](const Bytes& about, const Fate& fate, int type, int code, int rest) {
    Bytes error = own_error(type, code, rest, about);
    std::copy_n(&fate.packets.at(0).at(44), 2, &error[4]);
    return Packet(embedded(near_prefix, own), far6).tos(0xc0).carrying(4, resealed(error)).bytes();
  };
  const Bytes old = inbound.ttl(1), big = inbound.udp(1400).df();
  const Fate expired = pe.send(received(old));
  EXPECT_THAT(expired, Drops(Drop::ttl_exceeded, answer(old, expired, 11, 0, 0)));
  pe.settings.ipv4_mtu = 1000;
  const Fate stuck = pe.send(received(big));
  EXPECT_THAT(stuck, Drops(Drop::too_big, answer(big, stuck, 3, 4, 1000)));
}

TEST_F(Tunnel, ErrorsFromInsideAreRelayed) {
  const Packet from_core(core_router, near6);
  const Bytes inner = outbound.udp(1400).df(), quote = first(1232, sent(inner));
  EXPECT_THAT(pe.send(from_core.icmp(2, 0, 1400, quote)), Sends(own_error(3, 4, 1360, inner)));
  for (const int type : {1, 3, 4}) {
    EXPECT_THAT(pe.send(from_core.icmp(type, 0, 0, quote)), Sends(own_error(3, 1, 0, inner)));
  }
  EXPECT_THAT(pe.send(from_core.icmp(2, 0, 1280, sent(outbound))),
              Drops(Drop::untranslatable_icmp));
  EXPECT_THAT(pe.send(from_core.icmp(1, 0, 0, first(50, quote))), Drops(Drop::bad_quote));
  EXPECT_THAT(pe.send(from_core.icmp(1, 0, 0, sent(outbound.icmp(3, 3, 0, inbound)))),
              Drops(Drop::bad_quote));
  EXPECT_THAT(pe.send(from_core.icmp(1, 0, 0, sent(Packet("192.0.2.34", far)))),
              Drops(Drop::quote_not_authorised));
}

TEST_F(Tunnel, OfTheErrorsAboutFragmentsOnlyTheFirstIsRelayed) {
  const Packet from_core(core_router, near6), whole = outbound.udp(99);
  const Bytes start = whole.fragment(0, 16);
  EXPECT_THAT(pe.send(from_core.icmp(4, 1, 6, sent(start))), Sends(own_error(3, 1, 0, start)));
  EXPECT_THAT(pe.send(from_core.icmp(4, 1, 6, sent(whole.fragment(16, 16)))),
              Drops(Drop::quote_of_fragment));
  EXPECT_THAT(pe.send(from_core.icmp(4, 1, 6, sent(whole).fragment(32, 32))),
              Drops(Drop::quote_of_fragment));
}

TEST_F(Tunnel, CarriedErrorsAreCheckedByTheirQuote) {
  const Host router = "10.0.0.1", stranger = "203.0.113.5";
  const Packet error = Packet(router, far).icmp(11, 0, 0, inbound);
  EXPECT_THAT(pe.send(error), Sends(Packet(embedded(near_prefix, stand_in), far6)
                                        .carrying(4, error.between(stand_in, far).ttl(63))));
  EXPECT_THAT(pe.send(outbound.icmp(11, 0, 0, Packet(far, stranger))),
              Drops(Drop::quote_not_authorised));

  const Packet unmapped(embedded(far_prefix, router), near6);
  const Packet back = Packet(router, near).icmp(11, 0, 0, outbound);
  EXPECT_THAT(pe.send(unmapped.carrying(4, back)), Sends(back.between(stand_in, near).ttl(63)));
  EXPECT_THAT(pe.send(unmapped.carrying(4, Packet(router, near))),
              Drops(Drop::source_not_authorised));
  EXPECT_THAT(pe.send(received(inbound.icmp(11, 0, 0, Packet(near, stranger)))),
              Drops(Drop::quote_not_authorised));
}

TEST_F(Tunnel, NoStrangerGetsToSpeakWithOurAddress) {
  const Host router = "10.0.0.1";
  const Packet unmapped(embedded(far_prefix, router), near6), plain(router, near);
  for (const Packet& packet :
       {plain.icmp(5, 1, 0xc0000242, outbound), plain.icmp(4, 0, 0, outbound),
        plain.icmp(11, 0, 0, outbound).fragment(0, 40),
        plain.icmp(11, 0, 0, outbound).options({131, 7, 4, 9, 9, 9, 9})}) {
    EXPECT_THAT(pe.send(unmapped.carrying(4, packet)), Drops(Drop::source_not_authorised));
    EXPECT_THAT(pe.send(packet), Drops(Drop::source_not_local));
  }
  EXPECT_THAT(pe.send(Packet("127.0.0.1", near).icmp(11, 0, 0, outbound)), Drops(Drop::martian));
  EXPECT_THAT(pe.send(Packet("127.0.0.1", far).icmp(11, 0, 0, inbound)), Drops(Drop::martian));
  EXPECT_THAT(pe.send(outbound.ttl(1).icmp(5, 1, 0, inbound)), Drops(Drop::ttl_exceeded));
}

TEST_F(Tunnel, MssClamping) {
  pe.settings.clamp_mss = true;
  const Bytes mss1460{2, 4, 5, 180}, mss1200{2, 4, 4, 176};
  EXPECT_THAT(pe.send(outbound.tcp(0, 0x02, mss1460)),
              Sends(sent(outbound.tcp(0, 0x02, mss1200).ttl(63))));
  EXPECT_THAT(pe.send(received(inbound.tcp(0, 0x12, mss1460))),
              Sends(inbound.tcp(0, 0x12, mss1200).ttl(63)));
}

struct Reassembly : Tunnel {
  const Packet inner = inbound.udp(1400).tos(2);
  [[nodiscard]] Bytes part(std::size_t offset, std::size_t size, int id = 1) const {
    return frame(received(inner).id(id).fragment(offset, size));
  }
};

TEST_F(Reassembly, InAnyOrder) {
  std::vector parts{part(0, 400), part(400, 400), part(800, 400), part(1200, 400)};
  std::ranges::sort(parts);
  do {
    const Fate fate = pe.send_frames(parts);
    EXPECT_THAT(fate, Sends(inner.ttl(63)));
    EXPECT_EQ(fate.counters[Outcome::reassembled], 3);
    EXPECT_EQ(fate.counters[Outcome::decapsulated], 1);
  } while (std::ranges::next_permutation(parts).found);
  EXPECT_THAT(pe.send_frames({part(0, 2000)}), Sends(inner.ttl(63)));
}

TEST_F(Reassembly, OfJumbosBehindExtensionHeaders) {
  pe.settings.ipv4_mtu = 9000;
  const Packet jumbo = inbound.udp(8900), outer = received(jumbo).extension(60, {1, 4, 0, 0, 0, 0});
  EXPECT_THAT(pe.send_frames({frame(outer.fragment(4496, 9000)), frame(outer.fragment(0, 4496))}),
              Sends(jumbo.ttl(63)));
}

TEST_F(Reassembly, WithTheEncapsulationLimitInsideTheFragments) {
  const Packet outer = inbound6.carrying(60, Bytes{4, 0, 4, 1, 4, 1, 1, 0} + inner);
  EXPECT_THAT(pe.send_frames({frame(outer.fragment(800, 800)), frame(outer.fragment(0, 800))}),
              Sends(inner.ttl(63)));
  EXPECT_THAT(pe.send(outer.fragment(0, 2000)), Sends(inner.ttl(63)));
}

TEST_F(Reassembly, KeepsACongestionMark) {
  const Bytes marked = frame(received(inner).id(1).tos(3).fragment(0, 800));
  EXPECT_THAT(pe.send_frames({marked, part(800, 800)}), Sends(inner.tos(3).ttl(63)));
}

TEST_F(Reassembly, RefusesOverlaps) {
  for (const auto& parts : {std::vector{part(0, 808), part(800, 800)},
                            {part(0, 400), part(392, 400), part(800, 800)},
                            {part(0, 400), part(400, 200), part(400, 200), part(800, 800)}}) {
    const Fate fate = pe.send_frames(parts);
    EXPECT_THAT(fate.packets, testing::IsEmpty());
    EXPECT_EQ(fate.counters[Drop::reassembly_failed], parts.size());
  }
}

TEST_F(Reassembly, TimesOut) {
  EXPECT_THAT(pe.send_frames({part(0, 800)}), Sends());
  pe.clock += 2'000'000'001;
  EXPECT_THAT(pe.send_frames({part(800, 800)}), Drops(Drop::reassembly_failed));
}

TEST_F(Reassembly, IsBounded) {
  std::vector<Bytes> flood(3000);
  for (int id = 0; id < 3000; ++id) flood[id] = part(0, 800, id);
  const auto refused = pe.send_frames(flood).counters[Drop::reassembly_failed];
  EXPECT_GE(refused, 3000 - 256);
  EXPECT_THAT(pe.send(received(inner)), Sends(inner.ttl(63)));
  pe.clock += 3'000'000'000;
  const Fate later = pe.send_frames({part(0, 800), part(800, 800)});
  EXPECT_EQ(later.counters[Drop::reassembly_failed], 3000 - refused);
  EXPECT_EQ(later.counters[Outcome::decapsulated], 1);
}

TEST_F(Reassembly, RefusesWhatCannotBePartOfOnePacket) {
  const Packet longer = received(inbound.udp(3000)).id(1);
  const std::vector<std::vector<Bytes>> cases{
      {part(0, 404)},                                       // Not a multiple of eight.
      {part(800, 800), frame(longer.fragment(1600, 400))},  // Past the end.
      {frame(longer.fragment(1600, 400)), part(800, 800)},
      {part(800, 800), frame(longer.fragment(2400, 800))},  // Two ends.
      {part(0, 160), part(160, 160), part(320, 160), part(480, 160), part(640, 160), part(800, 160),
       part(960, 160), part(1120, 160), part(1280, 160)}};
  for (const auto& parts : cases) {
    EXPECT_EQ(pe.send_frames(parts).counters[Drop::reassembly_failed], parts.size());
    pe.clock += 3'000'000'000;
  }
}

TEST_F(Reassembly, AFloodTakesNothingFromOtherSourcesPesAndCircuits) {
  constexpr std::string_view other_prefix = "2001:db8:300::/40";
  pe.authorise(binding("203.0.113.0/24", other_prefix));
  const auto first_part = [&](const Host& source, int id) {
    return received(inner).between(source, near6).id(id).fragment(0, 800);
  };
  const auto host = [](std::uint32_t block, int id) { return net::Ipv4Address{block | id % 256}; };
  const auto expect_no_harm = [&](auto flood_frame, dataplane::PortId port = 0) {
    std::vector<Bytes> flood;
    for (int id = 2; id < 1002; ++id) flood.push_back(flood_frame(id));
    pe.clock += 3'000'000'000;
    pe.send_frames(flood, port);
    pe.send_frames({part(0, 800)});
    std::ranges::reverse(flood);
    EXPECT_GT(pe.send_frames(flood, port).counters[Drop::reassembly_failed], 500);
    EXPECT_THAT(pe.send_frames({part(800, 800)}), Sends(inner.ttl(63)));
  };
  expect_no_harm([&](int id) {
    net::Ipv6Address source = *embedded(far_prefix, "198.51.100.66").ipv6();
    source.bytes[15] = id % 256;
    return frame(first_part(source, id));
  });
  expect_no_harm(
      [&](int id) { return frame(first_part(embedded(other_prefix, host(0xcb007100, id)), id)); });
  expect_no_harm([&](int id) {
    return frame(first_part(embedded(far_prefix, host(0xc6336400, id)), id), {10});
  });
  expect_no_harm([&](int id) { return frame(first_part(far6, id), {1 + id}); }, 1);
}

TEST_F(Reassembly, KeepsNothingForStrangers) {
  EXPECT_THAT(pe.send(received(inner).between(core_router, near6).fragment(0, 800)),
              Drops(Drop::source_not_authorised));
}

}  // namespace
}  // namespace fourmap::test
