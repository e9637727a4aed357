// ICMP errors: those that we translate, and those that we originate.
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using IcmpErrors = PeTest<Forwarding::translation>;
using OwnErrors = PeTest<Forwarding::translation>;

struct Icmp {
  int type, code;
  std::uint32_t rest = 0;
};
using Table = std::map<std::pair<int, int>, Icmp>;

Packet error(const Packet& outer, const Icmp& icmp, const Bytes& body) {
  return outer.icmp(icmp.type, icmp.code, icmp.rest, body);
}

TEST_F(IcmpErrors, EveryTypeAndCodeToIpv6) {
  Table expected{{{3, 2}, {4, 1, 6}},
                 {{3, 3}, {1, 4}},
                 {{3, 4}, {2, 0, 1280}},
                 {{12, 0}, {4, 0}},
                 {{12, 2}, {4, 0}}};
  for (const int code : {0, 1, 5, 6, 7, 8, 11, 12}) expected[{3, code}] = {1, 0};
  for (const int code : {9, 10, 13, 15}) expected[{3, code}] = {1, 1};
  for (int code = 0; code < 20; ++code) expected[{11, code}] = {3, code};
  for (const int type : {3, 4, 5, 11, 12}) {
    for (int code = 0; code < 20; ++code) {
      const auto found = expected.find({type, code});
      EXPECT_THAT(pe.send(error(outbound, {type, code}, inbound)),
                  found == expected.end()
                      ? Drops(Drop::untranslatable_icmp)
                      : Sends(error(outbound6, found->second, inbound6).ttl(63)))
          << type << '/' << code;
    }
  }
}

TEST_F(IcmpErrors, EveryTypeAndCodeToIpv4) {
  Table expected{{{1, 0}, {3, 1}}, {{1, 1}, {3, 10}}, {{1, 2}, {3, 1}}, {{1, 3}, {3, 1}},
                 {{1, 4}, {3, 3}}, {{4, 0}, {12, 0}}, {{4, 1}, {3, 2}}};
  for (int code = 0; code < 10; ++code) {
    expected[{2, code}] = {3, 4, 1260};
    expected[{3, code}] = {11, code};
  }
  for (const int type : {0, 1, 2, 3, 4, 5, 100, 127}) {
    for (int code = 0; code < 10; ++code) {
      const auto found = expected.find({type, code});
      EXPECT_THAT(pe.send(error(inbound6, {type, code}, outbound6)),
                  found == expected.end() ? Drops(Drop::untranslatable_icmp)
                                          : Sends(error(inbound, found->second, outbound).ttl(63)))
          << type << '/' << code;
    }
  }
}

TEST_F(IcmpErrors, Pointers) {
  constexpr int none = -1;
  std::vector<int> to_ipv6{0,    1, 4, 4, none, none, none, none, 7,  6,   none,
                           none, 8, 8, 8, 8,    24,   24,   24,   24, none};
  std::vector<int> to_ipv4{0, 1, none, none, 2, 2, 9, 8};
  to_ipv4.resize(24, 12);
  to_ipv4.resize(40, 16);
  to_ipv4.resize(42, none);
  for (std::uint32_t at = 0; at < to_ipv6.size(); ++at) {
    EXPECT_THAT(pe.send(outbound.icmp(12, 0, at << 24, inbound)),
                to_ipv6[at] == none ? Drops(Drop::untranslatable_icmp)
                                    : Sends(outbound6.icmp(4, 0, to_ipv6[at], inbound6).ttl(63)));
  }
  for (std::uint32_t at = 0; at < to_ipv4.size(); ++at) {
    EXPECT_THAT(pe.send(inbound6.icmp(4, 0, at, outbound6)),
                to_ipv4[at] == none
                    ? Drops(Drop::untranslatable_icmp)
                    : Sends(inbound.icmp(12, 0, to_ipv4[at] << 24, outbound).ttl(63)));
  }
}

TEST_F(IcmpErrors, MtuToIpv6) {
  pe.settings.ipv4_mtu = 4000;
  const auto expect = [&](int given, std::size_t data, int sent) {
    EXPECT_THAT(pe.send(outbound.icmp(3, 4, given, first(28, inbound.udp(data)))),
                Sends(outbound6.icmp(2, 0, sent, first(48, inbound6.udp(data))).ttl(63)));
  };
  expect(1400, 1472, 1420);
  expect(576, 1472, 1280);
  expect(1490, 1472, 1500);
  pe.settings.ipv6_mtu = 9000;
  expect(8000, 8500, 4020);
  expect(0, 1472, 1512);  // The plateau of 1492.
  expect(0, 1464, 1280);
  expect(0, 3000, 2022);
}

TEST_F(IcmpErrors, MtuToIpv4) {
  const auto expect = [&](std::uint32_t given, const Packet& quoted, int sent) {
    EXPECT_THAT(pe.send(inbound6.icmp(2, 0, given, quoted.between(near6, far6))),
                Sends(inbound.icmp(3, 4, sent, quoted).ttl(63)));
  };
  expect(1400, outbound, 1380);
  expect(1400, outbound.id(3).fragment(0, 8), 1372);
  expect(0x10000, outbound, 1480);
  expect(5, outbound, 1260);
  pe.settings.ipv4_mtu = 1300;
  expect(1400, outbound, 1300);
}

TEST_F(IcmpErrors, QuoteOfAnyLength) {
  const Packet in = inbound.tcp(4).ttl(1), in6 = in.between(far6, near6);
  for (std::size_t size = 0; size <= 24; ++size) {
    if (size == 17) continue;  // Half a checksum stays as it is.
    EXPECT_THAT(pe.send(outbound.icmp(11, 0, 0, first(20 + size, in))),
                Sends(outbound6.icmp(3, 0, 0, first(40 + size, in6)).ttl(63)));
    EXPECT_THAT(pe.send(inbound6.icmp(3, 0, 0, first(40 + size, in.between(near6, far6)))),
                Sends(inbound.icmp(11, 0, 0, first(20 + size, in.between(near, far))).ttl(63)));
  }
  EXPECT_THAT(pe.send(outbound.icmp(11, 0, 0, first(19, in))), Drops(Drop::bad_quote));
  EXPECT_THAT(pe.send(inbound6.icmp(3, 0, 0, first(39, outbound6))), Drops(Drop::bad_quote));
}

TEST_F(IcmpErrors, ErrorsAreCutToTheSizeThatEveryPathCarries) {
  EXPECT_THAT(pe.send(outbound.icmp(3, 3, 0, inbound.udp(1400))),
              Sends(outbound6.icmp(1, 4, 0, first(1232, inbound6.udp(1400))).ttl(63)));
  EXPECT_THAT(pe.send(inbound6.icmp(1, 4, 0, outbound6.udp(1100))),
              Sends(inbound.icmp(3, 3, 0, first(548, outbound.udp(1100))).ttl(63)));
}

TEST_F(IcmpErrors, QuotedEchoFragmentsAndOptions) {
  const auto expect = [&](const Bytes& quoted, const Bytes& quoted6) {
    EXPECT_THAT(pe.send(outbound.icmp(11, 0, 0, quoted)),
                Sends(outbound6.icmp(3, 0, 0, quoted6).ttl(63)));
  };
  expect(first(28, inbound.echo(56)), first(48, inbound6.echo(56)));
  expect(inbound.id(5).fragment(0, 8), inbound6.id(5).fragment(0, 8));
  expect(inbound.id(5).fragment(8, 8), inbound6.id(5).fragment(8, 8));
  expect(inbound.options({1, 1, 1, 1}), inbound6);
  expect(inbound.unchecked(), inbound6.unchecked());
  Bytes wrong_header_checksum = inbound;
  ++wrong_header_checksum[10];
  expect(wrong_header_checksum, inbound6);
  EXPECT_THAT(pe.send(inbound6.icmp(3, 0, 0, first(48, outbound6.echo(56)))),
              Sends(inbound.icmp(11, 0, 0, first(28, outbound.echo(56))).ttl(63)));
}

TEST_F(IcmpErrors, WrongChecksumInAQuoteStaysAsWrong) {
  Bytes quoted = inbound, quoted6 = inbound6;
  quoted.back() = quoted6.back() = 0;
  EXPECT_THAT(pe.send(outbound.icmp(3, 3, 0, quoted)),
              Sends(outbound6.icmp(1, 4, 0, quoted6).ttl(63)));
}

TEST_F(IcmpErrors, NoErrorInsideAnError) {
  EXPECT_THAT(pe.send(outbound.icmp(3, 3, 0, inbound.icmp(3, 3, 0, outbound))),
              Drops(Drop::bad_quote));
  EXPECT_THAT(pe.send(inbound6.icmp(1, 4, 0, outbound6.icmp(1, 4, 0, inbound6))),
              Drops(Drop::bad_quote));
}

TEST_F(IcmpErrors, NoDamagedError) {
  EXPECT_THAT(pe.send(outbound.icmp(3, 3, 0, inbound).unchecked()), Drops(Drop::bad_checksum));
  EXPECT_THAT(pe.send(inbound6.icmp(1, 4, 0, outbound6).unchecked()), Drops(Drop::bad_checksum));
}

TEST_F(IcmpErrors, Extensions) {
  const Bytes mpls{0x20, 0, 0xde, 0x54, 0, 8, 1, 1, 0, 0xa0, 0, 1};
  const Packet in = inbound.udp(300), in6 = inbound6.udp(300);
  EXPECT_THAT(pe.send(outbound.icmp(11, 0, 32 << 16, first(128, in) + mpls)),
              Sends(outbound6.icmp(3, 0, 18 << 24, first(144, in6) + mpls).ttl(63)));
  EXPECT_THAT(pe.send(inbound6.icmp(3, 0, 16 << 24, outbound6.bytes() + Bytes(72) + mpls)),
              Sends(inbound.icmp(11, 0, 32 << 16, outbound.bytes() + Bytes(92) + mpls).ttl(63)));
  // Packet Too Big has no length attribute.
  EXPECT_THAT(pe.send(outbound.icmp(3, 4, 32 << 16 | 1400, first(128, in) + mpls)),
              Sends(outbound6.icmp(2, 0, 1420, first(148, in6)).ttl(63)));
  EXPECT_THAT(pe.send(outbound.icmp(11, 0, 32 << 16, first(128, in) + pattern(1200))),
              Sends(outbound6.icmp(3, 0, 0, first(148, in6)).ttl(63)));
}

TEST_F(IcmpErrors, AnExtensionBehindAShortQuoteIsKeptAndTheQuoteIsPadded) {
  const Bytes mpls{0x20, 0, 0xde, 0x55, 0, 8, 1, 1, 0, 0xa0, 0, 1};
  ASSERT_EQ(plain_checksum(mpls), 0);
  const auto padded = [&](Bytes quote) {
    quote.resize(128);
    return quote + mpls;
  };
  const Packet in = inbound.udp(300), in6 = inbound6.udp(300);
  const Packet out = outbound.udp(300), out6 = outbound6.udp(300);
  for (const std::size_t size : {28, 68, 108}) {
    const Packet sent = outbound6.icmp(3, 0, 16 << 24, padded(first(size + 20, in6))).ttl(63);
    EXPECT_THAT(pe.send(outbound.icmp(11, 0, size / 4 << 16, first(size, in) + mpls)), Sends(sent));
    // Padded, but with the length that it had before.
    EXPECT_THAT(pe.send(outbound.icmp(11, 0, size / 4 << 16, padded(first(size, in)))),
                Sends(sent));
  }
  for (const std::size_t size : {48, 88, 120}) {
    const Packet sent = inbound.icmp(3, 3, 32 << 16, padded(first(size - 20, out))).ttl(63);
    EXPECT_THAT(pe.send(inbound6.icmp(1, 4, size / 8 << 24, first(size, out6) + mpls)),
                Sends(sent));
    EXPECT_THAT(pe.send(inbound6.icmp(1, 4, size / 8 << 24, padded(first(size, out6)))),
                Sends(sent));
  }
  // A router from before RFC 4884 may leave any value in the length attribute.
  EXPECT_THAT(pe.send(outbound.icmp(11, 0, 17 << 16, in)),
              Sends(outbound6.icmp(3, 0, 0, in6).ttl(63)));
}

TEST_F(IcmpErrors, CoreRoutersGetTheRfc6791Address) {
  for (const auto& [given, sent] : {std::pair<Icmp, Icmp>{{1, 0}, {3, 1}},
                                    {{2, 0, 1400}, {3, 4, 1380}},
                                    {{3, 0}, {11, 0}},
                                    {{4, 0, 7}, {12, 0, 8 << 24}}}) {
    EXPECT_THAT(pe.send(error({core_router, near6}, given, outbound6)),
                Sends(error({stand_in, near}, sent, outbound).ttl(63)));
  }
}

TEST_F(IcmpErrors, CoreRoutersCanBeNamedInAnExtension) {
  pe.settings.rfc6791_extension = true;
  const Bytes extension{0x20, 0,    0xb0, 0x27, 0, 24, 2, 4, 0, 2, 0, 0, 0x20, 1,
                        0x0d, 0xb8, 0xff, 0xff, 0, 0,  0, 0, 0, 0, 0, 0, 0,    1};
  ASSERT_EQ(plain_checksum(extension), 0);
  EXPECT_THAT(pe.send(Packet(core_router, near6).icmp(3, 0, 0, outbound6)),
              Sends(Packet(stand_in, near)
                        .ttl(63)
                        .icmp(11, 0, 32 << 16, outbound.bytes() + Bytes(92) + extension)));
}

TEST_F(IcmpErrors, UnmappedIpv4Routers) {
  EXPECT_THAT(pe.send(Packet("10.0.0.1", far).icmp(11, 0, 0, inbound)),
              Sends(Packet(embedded(near_prefix, stand_in), far6).icmp(3, 0, 0, inbound6).ttl(63)));
  EXPECT_THAT(pe.send(Packet("127.0.0.1", far).icmp(11, 0, 0, inbound)),
              Sends(Packet("2001:db8:17f:0:1::", far6).icmp(3, 0, 0, inbound6).ttl(63)));
}

TEST_F(IcmpErrors, OnlyAboutAuthorisedPairs) {
  const Host stranger = "203.0.113.5", stranger6 = embedded(far_prefix, stranger);
  for (const Host& sender : {near, stranger}) {
    for (const Packet& quoted : {Packet(far, stranger), Packet("198.51.100.3", near)}) {
      EXPECT_THAT(pe.send(Packet(sender, far).icmp(3, 3, 0, quoted)),
                  Drops(Drop::quote_not_authorised));
    }
  }
  EXPECT_THAT(pe.send(Packet(stranger, far).icmp(3, 3, 0, Packet(far, "198.51.100.3"))),
              Drops(Drop::quote_not_authorised));
  for (const Host& sender : {far6, core_router}) {
    for (const Packet& quoted : {Packet(near6, stranger6), Packet("2001:db8:1c0:2:22::", far6),
                                 Packet(near6, embedded(near_prefix, far))}) {
      EXPECT_THAT(pe.send(Packet(sender, near6).icmp(1, 4, 0, quoted)),
                  Drops(Drop::quote_not_authorised));
    }
  }
}

TEST_F(OwnErrors, TimeExceeded) {
  EXPECT_THAT(pe.send(outbound.ttl(2)), Sends(outbound6.ttl(1)));
  for (const int ttl : {0, 1}) {
    const Bytes out = outbound.udp(1000).ttl(ttl), in = inbound6.udp(1400).ttl(ttl);
    EXPECT_THAT(pe.send(out), Drops(Drop::ttl_exceeded, own_error(11, 0, 0, out)));
    EXPECT_THAT(pe.send(in), Drops(Drop::ttl_exceeded, own_error(3, 0, 0, in)));
  }
}

TEST_F(OwnErrors, Unreachable) {
  const Bytes no_rule = Packet(near, "203.0.113.5");
  EXPECT_THAT(pe.send(no_rule), Drops(Drop::no_rule, own_error(3, 13, 0, no_rule)));
  pe.batch.set_route(net::Ipv4Prefix{}, std::nullopt);
  pe.batch.set_route(net::Ipv6Prefix{}, std::nullopt);
  EXPECT_THAT(pe.send(outbound), Drops(Drop::no_route, own_error(3, 0, 0, outbound)));
  EXPECT_THAT(pe.send(inbound6), Drops(Drop::no_route, own_error(1, 0, 0, inbound6)));
  pe.settings.icmp_unreachable = false;
  EXPECT_THAT(pe.send(no_rule), Drops(Drop::no_rule));
}

TEST_F(OwnErrors, GoBackTheWayThatThePacketCame) {
  const Fate fate = pe.send_frames({frame(outbound.ttl(1), {7, 8})}, 1);
  ASSERT_THAT(fate.ports, testing::ElementsAre(1));
  EXPECT_EQ(first(22, fate.frames[0]),
            (Bytes{2, 0, 0, 0, 0, 9, 2, 0, 0, 0, 0, 1, 0x81, 0, 0, 7, 0x81, 0, 0, 8, 8, 0}));
}

TEST_F(OwnErrors, NeverAboutAnErrorALaterFragmentOrMulticast) {
  EXPECT_THAT(pe.send(outbound.ttl(1).icmp(3, 3, 0, inbound)), Drops(Drop::ttl_exceeded));
  EXPECT_THAT(pe.send(inbound6.ttl(1).icmp(1, 4, 0, outbound6)), Drops(Drop::ttl_exceeded));
  EXPECT_THAT(pe.send(outbound.ttl(1).fragment(8, 8)), Drops(Drop::ttl_exceeded));
  EXPECT_THAT(pe.send(inbound6.ttl(1).fragment(8, 8)), Drops(Drop::ttl_exceeded));
  EXPECT_THAT(pe.send(Packet(near, "224.0.0.5").ttl(1)), Drops(Drop::multicast));
  EXPECT_THAT(pe.send(Packet(far6, "ff02::1").ttl(1)), Drops(Drop::multicast));
  Bytes broadcast = frame(outbound.ttl(1));
  broadcast[0] = 0xff;
  EXPECT_THAT(pe.send_frames({broadcast}), Drops(Drop::link_multicast));
}

TEST_F(OwnErrors, AreRateLimited) {
  const std::vector flood(200, frame(outbound.ttl(1)));
  const Fate fate = pe.send_frames(flood);
  EXPECT_EQ(fate.packets.size(), 50);
  EXPECT_EQ(fate.counters[Event::icmp_sent], 50);
  EXPECT_EQ(fate.counters[Event::icmp_limited], 150);
  pe.clock += 10'000'000;
  EXPECT_EQ(pe.send_frames(flood).packets.size(), 10);
  pe.clock += 10'000'000'000;
  pe.settings.icmp_errors_per_second = 0;
  EXPECT_EQ(pe.send_frames(flood).packets.size(), 0);
}

}  // namespace
}  // namespace fourmap::test
