// RFC 7915 for all but ICMP errors.
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using Translate = PeTest<Forwarding::translation>;

const Bytes six_pads{1, 4, 0, 0, 0, 0};

TEST_F(Translate, TcpAndUdpOnTheFastPath) {
  for (const Packet& packet :
       {outbound.udp(0), outbound.udp(1001), outbound.tcp(0), outbound.tcp(77)}) {
    const Packet marked = packet.tos(0xb9);
    const Fate out = pe.send(marked);
    EXPECT_THAT(out, Sends(marked.between(near6, far6).ttl(63)));
    const Fate in = pe.send(marked.between(far6, near6));
    EXPECT_THAT(in, Sends(marked.between(far, near).ttl(63)));
    EXPECT_EQ(out.counters[Event::slow_path] + in.counters[Event::slow_path], 0);
    EXPECT_EQ(out.counters[Outcome::translated_4to6] + in.counters[Outcome::translated_6to4], 2);
  }
}

TEST(TranslateLengths, EveryPairOfPrefixLengths) {
  const std::array ours{"3fff:1::/32",         "3fff:1:100::/40",
                        "3fff:1:122::/48",     "3fff:1:122:300::/56",
                        "3fff:1:122:344::/64", "3fff:1:122:344:55:6677::/96"};
  for (const std::string here : ours) {
    for (std::string there : ours) {
      there[5] = '2';
      Pe pe;
      pe.local(binding("192.0.2.0/24", here));
      pe.remote(binding("198.51.100.0/24", there), Forwarding::translation);
      for (const Host& peer : {far, Host("198.51.100.0")}) {
        const Host a = embedded(here, near), b = embedded(there, peer);
        EXPECT_THAT(pe.send(Packet(near, peer)), Sends(Packet(a, b).ttl(63))) << here << there;
        EXPECT_THAT(pe.send(Packet(b, a)), Sends(Packet(peer, near).ttl(63))) << here << there;
      }
    }
  }
}

TEST_F(Translate, Echo) {
  for (const bool request : {true, false}) {
    EXPECT_THAT(pe.send(outbound.echo(57, request)), Sends(outbound6.echo(57, request).ttl(63)));
    EXPECT_THAT(pe.send(inbound6.echo(57, request)), Sends(inbound.echo(57, request).ttl(63)));
  }
  EXPECT_THAT(pe.send(inbound6.icmp(129, 0, 0, {})), Sends(inbound.icmp(0, 0, 0, {}).ttl(63)));
}

TEST_F(Translate, NoOtherQuery) {
  for (int type = 0; type < 256; ++type) {
    if (!std::set{0, 3, 4, 5, 8, 11, 12}.contains(type)) {
      EXPECT_THAT(pe.send(outbound.icmp(type, 0, 0, {})), Drops(Drop::untranslatable_icmp)) << type;
    }
    if (type > 129) {
      EXPECT_THAT(pe.send(inbound6.icmp(type, 0, 0, {})), Drops(Drop::untranslatable_icmp)) << type;
    }
  }
}

TEST_F(Translate, IgmpIsDroppedInSilence) {
  EXPECT_THAT(pe.send(outbound.carrying(2, pattern(8))), Drops(Drop::untranslatable_protocol));
}

TEST_F(Translate, OtherProtocolsAreCopied) {
  for (const int protocol : {4, 41, 47, 50, 51, 59, 132, 253}) {
    for (const std::size_t size : {0, 30}) {
      const Packet packet = outbound.carrying(protocol, pattern(size));
      EXPECT_THAT(pe.send(packet), Sends(packet.between(near6, far6).ttl(63))) << protocol;
      if (protocol == 4) continue;
      EXPECT_THAT(pe.send(packet.between(far6, near6)), Sends(packet.between(far, near).ttl(63)));
    }
  }
}

TEST_F(Translate, DccpUdpLiteAndHipChecksums) {
  for (const auto& [protocol, at] : {std::pair{33, 6}, {136, 6}, {139, 4}}) {
    const Packet packet = outbound.carrying(protocol, Bytes(8) + pattern(40), at);
    EXPECT_THAT(pe.send(packet), Sends(packet.between(near6, far6).ttl(63))) << protocol;
    EXPECT_THAT(pe.send(packet.between(far6, near6)), Sends(packet.between(far, near).ttl(63)));
  }
}

TEST_F(Translate, NoProtocolThatWouldChangeItsMeaning) {
  for (const int protocol : {0, 43, 44, 58, 60}) {
    const Bytes packet = outbound.carrying(protocol, pattern(16));
    EXPECT_THAT(pe.send(packet), Drops(Drop::untranslatable_protocol, own_error(3, 13, 0, packet)));
  }
  const Bytes packet = inbound6.carrying(1, pattern(16));
  EXPECT_THAT(pe.send(packet), Drops(Drop::untranslatable_protocol, own_error(1, 1, 0, packet)));
}

TEST_F(Translate, UdpWithoutChecksum) {
  const Fate computed = pe.send(outbound.unchecked());
  EXPECT_THAT(computed, Sends(outbound6.ttl(63)));
  EXPECT_EQ(computed.counters[Event::udp_checksum_computed], 1);
  EXPECT_THAT(pe.send(inbound6.unchecked()), Sends(inbound.unchecked().ttl(63)));

  const Bytes start = outbound.udp(100).unchecked().fragment(0, 48);
  EXPECT_THAT(pe.send(start), Drops(Drop::udp_without_checksum, own_error(3, 13, 0, start)));
  pe.settings.drop_udp_without_checksum = true;
  const Bytes whole = outbound.unchecked();
  EXPECT_THAT(pe.send(whole), Drops(Drop::udp_without_checksum, own_error(3, 13, 0, whole)));
}

TEST_F(Translate, ComputedZeroIsSentAsOnesInUdpOnly) {
  // Adding a checksum to the data that it covers makes the next checksum zero.
  const auto zeroing = [](const Packet& packet, int protocol, std::size_t at) {
    Bytes message(22);
    message[5] = 22;
    const Bytes bytes = packet.carrying(protocol, message, at);
    std::copy_n(bytes.end() - std::ssize(message) + std::ptrdiff_t(at), 2, message.end() - 2);
    return packet.carrying(protocol, message, at);
  };
  for (const auto& [protocol, at, field] : {std::tuple{17, 6, 0xff}, {6, 16, 0}}) {
    const Packet out = zeroing(outbound6, protocol, at), in = zeroing(inbound, protocol, at);
    ASSERT_EQ(out.bytes()[40 + at], field);
    EXPECT_THAT(pe.send(out.between(near, far)), Sends(out.ttl(63)));
    EXPECT_THAT(pe.send(in.between(far6, near6)), Sends(in.ttl(63)));
  }
  const Packet packet = zeroing(outbound6, 17, 6);
  EXPECT_THAT(pe.send(packet.between(near, far).unchecked()), Sends(packet.ttl(63)));
}

TEST_F(Translate, OptionsAreLeftOut) {
  const Bytes record_route_and_used_source_route{1, 7, 7, 4, 0, 0, 0, 0, 131, 7, 8, 9, 9, 9, 9};
  EXPECT_THAT(pe.send(outbound.options(record_route_and_used_source_route)),
              Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send(outbound.options({7, 9, 4})), Drops(Drop::malformed));
}

TEST_F(Translate, NoSourceRoute) {
  for (const std::uint8_t type : {131, 137}) {
    const Bytes packet = outbound.options({type, 7, 4, 9, 9, 9, 9});
    EXPECT_THAT(pe.send(packet), Drops(Drop::source_route, own_error(3, 5, 0, packet)));
  }
  const Bytes packet = inbound6.extension(0, six_pads).extension(43, {0, 1, 0, 0, 0, 0});
  EXPECT_THAT(pe.send(packet), Drops(Drop::source_route, own_error(4, 0, 51, packet)));
}

TEST_F(Translate, ExtensionHeadersAreLeftOut) {
  const Packet packet =
      inbound6.extension(0, six_pads).extension(43, Bytes(22)).extension(60, six_pads);
  EXPECT_THAT(pe.send(packet), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(packet.id(7).fragment(0, 8)), Sends(inbound.ttl(63).id(7).fragment(0, 8)));
  EXPECT_THAT(pe.send(packet.extension(0, six_pads)), Drops(Drop::malformed));
}

TEST_F(Translate, NoExtensionHeaderInsideFragments) {
  for (const int type : {43, 44, 51, 60}) {
    const Bytes packet = inbound6.carrying(type, pattern(32)).fragment(0, 16);
    EXPECT_THAT(pe.send(packet), Drops(Drop::untranslatable_protocol, own_error(1, 1, 0, packet)));
  }
}

TEST_F(Translate, Fragments) {
  const Packet packet = outbound.udp(100).id(0xbeef);
  for (const std::size_t offset : {0, 48, 96}) {
    const Packet part = packet.fragment(offset, 48);
    EXPECT_THAT(pe.send(part), Sends(part.between(near6, far6).ttl(63)));
    EXPECT_THAT(pe.send(part.between(far6, near6).id(0xdeadbeef)),
                Sends(part.between(far, near).ttl(63)));
  }
}

TEST_F(Translate, NoIcmpInFragments) {
  for (const std::size_t offset : {0, 48}) {
    EXPECT_THAT(pe.send(outbound.echo(80).fragment(offset, 48)), Drops(Drop::fragmented_icmp));
    EXPECT_THAT(pe.send(inbound6.echo(80).fragment(offset, 48)), Drops(Drop::fragmented_icmp));
  }
}

TEST_F(Translate, DfAbove1260Bytes) {
  EXPECT_THAT(pe.send(inbound6.udp(1232)), Sends(inbound.udp(1232).ttl(63)));
  EXPECT_THAT(pe.send(inbound6.udp(1233)), Sends(inbound.udp(1233).ttl(63).df()));
}

TEST_F(Translate, IdentificationsDoNotRepeat) {
  std::set<int> seen;
  for (const Bytes& packet : pe.send_frames(std::vector(1000, frame(inbound6))).packets) {
    seen.insert(packet[4] << 8 | packet[5]);
  }
  EXPECT_EQ(seen.size(), 1000);
}

TEST_F(Translate, LowestMtuAppliesOnlyWithoutDf) {
  EXPECT_THAT(pe.send(outbound.udp(1232)), Sends(outbound6.udp(1232).ttl(63)));
  const Packet big = outbound.udp(1233).id(9), big6 = big.between(near6, far6).ttl(63);
  EXPECT_THAT(pe.send(big), Sends(big6.fragment(0, 1232), big6.fragment(1232, 9)));
  EXPECT_THAT(pe.send(big.df()), Sends(big6));
  pe.settings.lowest_ipv6_mtu = 1400;
  EXPECT_THAT(pe.send(big), Sends(big6));
}

TEST_F(Translate, FragmentsAreSplitFurther) {
  const Packet big = outbound.udp(4000).id(9), big6 = big.between(near6, far6).ttl(63);
  EXPECT_THAT(pe.send(big.fragment(1480, 1480)),
              Sends(big6.fragment(1480, 1232), big6.fragment(2712, 248)));
}

TEST_F(Translate, TooBigWithDf) {
  EXPECT_THAT(pe.send(outbound.udp(1452).df()), Sends(outbound6.udp(1452).ttl(63)));
  const Bytes whole = outbound.udp(1453).df(), part = outbound.udp(3000).df().fragment(0, 1464);
  EXPECT_THAT(pe.send(whole), Drops(Drop::too_big, own_error(3, 4, 1480, whole)));
  EXPECT_THAT(pe.send(part), Drops(Drop::too_big, own_error(3, 4, 1480, part)));
  const Packet big6 = outbound6.udp(3000).ttl(63);
  EXPECT_THAT(pe.send(outbound.udp(3000).df().fragment(0, 1456)),
              Sends(big6.fragment(0, 1448), big6.fragment(1448, 8)));
}

TEST_F(Translate, NarrowIpv4Link) {
  pe.settings.ipv4_mtu = 1000;
  const Fate split = pe.send(inbound6.udp(1232));
  ASSERT_EQ(split.packets.size(), 2);
  const Packet sent = inbound.udp(1232).ttl(63).id(split.packets[0][4] << 8 | split.packets[0][5]);
  EXPECT_THAT(split, Sends(sent.fragment(0, 976), sent.fragment(976, 976)));
  const Bytes big = inbound6.udp(1233);
  EXPECT_THAT(pe.send(big), Drops(Drop::too_big, own_error(2, 0, 1280, big)));
  pe.settings.ipv4_mtu = 1400;
  const Bytes bigger = inbound6.udp(1373);
  EXPECT_THAT(pe.send(bigger), Drops(Drop::too_big, own_error(2, 0, 1420, bigger)));
}

TEST_F(Translate, DscpPolicyKeepsEcn) {
  pe.settings.dscp = 10;
  EXPECT_THAT(pe.send(outbound.tos(0xfe)), Sends(outbound6.tos(0x2a).ttl(63)));
  EXPECT_THAT(pe.send(inbound6.tos(0xfd)), Sends(inbound.tos(0x29).ttl(63)));
}

TEST_F(Translate, MssClamping) {
  const auto syn = [](const Packet& packet, int mss) {
    return packet.tcp(0, 0x02, {1, 2, 4, std::uint8_t(mss >> 8), std::uint8_t(mss), 1, 1, 0});
  };
  EXPECT_THAT(pe.send(syn(outbound, 1460)), Sends(syn(outbound6, 1460).ttl(63)));
  pe.settings.clamp_mss = true;
  EXPECT_THAT(pe.send(syn(outbound, 1460)), Sends(syn(outbound6, 1220).ttl(63)));
  EXPECT_THAT(pe.send(syn(inbound6, 1460)), Sends(syn(inbound, 1220).ttl(63)));
  EXPECT_THAT(pe.send(syn(outbound, 536)), Sends(syn(outbound6, 536).ttl(63)));
}

}  // namespace
}  // namespace fourmap::test
