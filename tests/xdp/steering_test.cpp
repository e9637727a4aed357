// Whom the XDP program gives a frame to, case by case.
#include <atomic>
#include <map>
#include <random>
#include <thread>

#include "tests/support/routes.hpp"
#include "tests/xdp/xdp_pe.hpp"

namespace fourmap::test {
namespace {

using control::Source;

net::Ipv4Address ipv4(std::string_view text) { return *net::Ipv4Address::parse(text); }
net::Ipv4Prefix block_of(std::string_view text) { return *net::Ipv4Prefix::parse(text); }

class Xdp : public testing::Test {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "loading a BPF program needs root";
    pe = std::make_unique<XdpPe>();
  }

  void install(const net::Binding& what, Source source) {
    (source == Source::local ? pe->local(what) : pe->remote(what)).commit();
  }
  void revoke(const net::Binding& what) {
    pe->rules.revoke(what);
    pe->commit();
  }
  void set_domain(std::vector<net::Ipv4Prefix> blocks) {
    pe->rules.set_policy({.domain_ipv4 = std::move(blocks), .derive_rules = false});
    pe->commit();
  }
  void set_host_addresses(std::vector<net::IpAddress> addresses) {
    pe->batch.set_host_addresses(std::move(addresses));
    pe->commit();
  }

  bool steers(std::uint16_t type, net::ByteView packet) {
    Bytes bytes{first_octet, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2};
    net::ByteWriter writer(bytes);
    for (const std::uint16_t tag : tags) writer.u16(tag).u16(0);
    writer.u16(type).bytes(packet);
    return pe->steers(bytes);
  }
  bool steers(std::string_view source, std::string_view destination) {
    return steers(0x0800, Packet(ipv4(source), ipv4(destination)).bytes());
  }
  bool steers(const net::Ipv6Address& destination) {
    return steers(0x86dd, Packet(far6, destination).bytes());
  }

  std::unique_ptr<XdpPe> pe;
  std::uint8_t first_octet = 2;
  std::vector<std::uint16_t> tags;  ///< Their types.
};

TEST_F(Xdp, Ipv4FollowsTheTable) {
  const auto remote = binding("198.51.100.0/24", "2001:db8:200::/40");
  install(binding("192.0.2.0/24", "2001:db8:100::/40"), Source::local);
  EXPECT_FALSE(steers("192.0.2.10", "198.51.100.10"));
  install(remote, Source::configured);
  for (const auto& each : std::vector<decltype(tags)>{
           {0x8100}, {0x88a8}, {0x8100, 0x8100}, decltype(tags)(8, 0x88a8), {}}) {
    tags = each;
    EXPECT_TRUE(steers("192.0.2.10", "198.51.100.10"));
    EXPECT_TRUE(steers("192.0.2.10", "192.0.2.20"));
    EXPECT_FALSE(steers("203.0.113.1", "192.0.2.20"));
    EXPECT_FALSE(steers("192.0.2.10", "203.0.113.1"));
  }
  revoke(remote);
  EXPECT_FALSE(steers("192.0.2.10", "198.51.100.10"));
}

TEST_F(Xdp, Ipv4FollowsTheLongestBlockThroughAnyChanges) {
  std::mt19937 random(3);
  // Few enough that blocks of all lengths nest, and come again.
  const auto address = [&] {
    return net::Ipv4Address{0x0b000000 | (static_cast<std::uint32_t>(random()) & 0x000113c1)};
  };
  // With one prefix for all, the MOA of a block would authorise those inside it.
  const auto bound = [](const net::Ipv4Prefix& block) {
    return binding(block.to_string(), fmt::format("2001:db8:{}::/48", block.length()));
  };
  std::map<net::Ipv4Prefix, Source> blocks;
  for (int change = 0; change < 400; ++change) {
    const auto block = net::Ipv4Prefix::containing(address(), 14 + random() % 19);
    if (!blocks.empty() && random() % 5 < 2) {
      const auto place = static_cast<std::ptrdiff_t>(random() % blocks.size());
      const auto gone = blocks.extract(std::next(blocks.begin(), place));
      revoke(bound(gone.key()));
    } else if (!blocks.contains(block)) {
      // Each block is always of one kind, as a revoked rule is still on offer.
      const bool local = (block.length() + std::popcount(block.address().value)) % 2 == 0;
      install(bound(block), blocks[block] = local ? Source::local : Source::configured);
    }
    for (int probe = 0; probe < 20; ++probe) {
      const net::Ipv4Address to = address();
      std::optional<Source> longest;
      for (const auto& [each, source] : blocks) longest = each.contains(to) ? source : longest;
      ASSERT_EQ(steers("203.0.113.1", to.to_string()), longest == Source::configured) << change;
      ASSERT_EQ(steers(to.to_string(), to.to_string()), longest.has_value()) << change;
    }
  }
}

TEST_F(Xdp, ABlockOfTheDomainWithNoRuleIsNotLeftToLinuxToRoute) {
  set_domain({block_of("198.51.100.0/24")});
  EXPECT_TRUE(steers("192.0.2.10", "198.51.100.10"));
}

TEST_F(Xdp, WhatItCannotReadIsNotLeftToLinux) {
  EXPECT_TRUE(steers(0x0800, Bytes(19)));
  tags.assign(9, 0x8100);
  EXPECT_TRUE(steers("192.0.2.10", "203.0.113.1"));
}

TEST_F(Xdp, AnotherPesMoaInsideALocalBlockLeavesThatPartLocal) {
  pe->local(binding("192.0.2.0/24", near_prefix)).authorise(binding("192.0.2.128/25", far_prefix));
  pe->commit();
  EXPECT_TRUE(steers("192.0.2.10", "192.0.2.200"));
  EXPECT_TRUE(steers("192.0.2.200", "192.0.2.10"));
  EXPECT_FALSE(steers("203.0.113.1", "192.0.2.200"));
}

TEST_F(Xdp, LinuxKeepsItsAddressesItsMulticastAndArp) {
  for (const bool by_transit : {true, false}) {
    pe->batch.set_port(0, {.transit = static_cast<dataplane::Transit>(by_transit)});
    if (!by_transit) install(binding("0.0.0.0/0", "2001:db8:ff00::/40"), Source::configured);
    set_host_addresses({ipv4("192.0.2.1")});
    EXPECT_FALSE(steers("192.0.2.10", "192.0.2.1"));
    EXPECT_FALSE(steers("192.0.2.10", "224.0.0.5"));
    EXPECT_FALSE(steers("192.0.2.10", "255.255.255.255"));
    EXPECT_FALSE(steers(0x0806, Bytes(28)));
    EXPECT_FALSE(steers(*core_router.ipv6()));
    set_host_addresses({});
    EXPECT_TRUE(steers("192.0.2.10", "192.0.2.1"));
  }
  first_octet = 1;
  EXPECT_FALSE(steers("192.0.2.10", "192.0.2.1"));
}

TEST_F(Xdp, NothingSlipsToLinuxWhileBlocksOfTheDomainAreRevokedAndSigned) {
  // The map changes in order of address, so the third block makes a gap between the other two.
  const std::array blocks{binding("10.0.0.0/25", near_prefix), binding("64.0.0.0/2", near_prefix),
                          binding("200.0.0.0/8", near_prefix)};
  set_domain({blocks[0].block, blocks[2].block});
  const std::array frames{frame(Packet("10.0.0.1", "200.0.0.1")),
                          frame(Packet("200.0.0.1", "10.0.0.1"))};
  std::atomic<unsigned> probes = 0, slipped = 0;
  const std::jthread prober([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); ++probes) slipped += pe->steers(frames[probes % 2]) ? 0 : 1;
  });
  for (int round = 0; round < 100; ++round) {
    for (const auto& each : blocks) {
      if (round % 2 == 0) pe->local(each);
      if (round % 2 == 1) pe->rules.revoke(each);
    }
    pe->commit();
    // The promise is for one commit, so no probe may span two.
    for (const unsigned before = probes; probes == before;) std::this_thread::yield();
  }
  EXPECT_EQ(slipped, 0);
}

TEST_F(Xdp, AHostAddressBeyondTheLimitReachesLinuxOnceThereIsRoom) {
  install(binding("0.0.0.0/0", "2001:db8:ff00::/40"), Source::configured);
  const auto set_addresses = [this](std::uint32_t first) {
    std::vector<net::IpAddress> addresses;
    for (std::uint32_t each = first; each <= ipv4("10.1.0.0").value; ++each) {
      addresses.emplace_back(net::Ipv4Address{each});
    }
    set_host_addresses(addresses);
  };
  set_addresses(ipv4("10.0.0.0").value);
  EXPECT_FALSE(steers("192.0.2.10", "10.0.255.255"));
  EXPECT_TRUE(steers("192.0.2.10", "10.1.0.0"));
  set_addresses(ipv4("10.0.0.1").value);
  EXPECT_FALSE(steers("192.0.2.10", "10.1.0.0"));
  EXPECT_TRUE(steers("192.0.2.10", "10.0.0.0"));
}

TEST_F(Xdp, Ipv6IsSteeredExactlyIfItEmbedsALocalAddress) {
  std::mt19937 random(5);
  for (const unsigned prefix_length : net::MappingPrefix::lengths) {
    const auto prefix = *net::MappingPrefix::parse(fmt::format("2001:db8::/{}", prefix_length));
    for (unsigned length = 0; length <= 32; ++length) {
      const net::Ipv4Address inside{static_cast<std::uint32_t>(random())};
      const net::Binding local{net::Ipv4Prefix::containing(inside, length), prefix};
      install(local, Source::local);
      for (unsigned bit = 0; bit < 32; ++bit) {
        const net::Ipv4Address address{inside.value ^ 1U << bit};
        ASSERT_EQ(steers(prefix.embed(address)), local.block.contains(address))
            << fmt::format("{} of {} in {}", address, local.block, prefix);
      }
      revoke(local);
      ASSERT_FALSE(steers(prefix.embed(inside)));
    }
  }
}

TEST_F(Xdp, TwoBlocksMayEmbedAsOnePrefix) {
  const auto outer = binding("1.2.0.0/16", "2001:db8::/32");
  const auto inner = binding("2.0.0.0/8", "2001:db8:100::/40");
  install(outer, Source::local);
  install(inner, Source::local);
  revoke(outer);
  EXPECT_TRUE(steers(inner.mapping_prefix.embed(ipv4("2.3.4.5"))));
}

TEST_F(Xdp, ManyLocalPrefixesAreToldApartUpToTheLimitAndNeverMissed) {
  const auto numbered = [](std::uint32_t number) {
    return net::Binding{net::Ipv4Prefix::containing({0x0a000000 + (number << 8)}, 24),
                        numbered_prefix(number)};
  };
  const auto steers_in = [&](std::uint32_t prefix, std::uint32_t block) {
    return steers(numbered_prefix(prefix).embed(numbered(block).block.address()));
  };
  // The second round needs the numbers that the first gives back.
  for (const std::uint32_t first : {0, 100}) {
    for (std::uint32_t i = first; i < first + 70; ++i) install(numbered(i), Source::local);
    for (std::uint32_t i = first; i < first + 70; ++i) {
      EXPECT_TRUE(steers_in(i, i)) << i;
      EXPECT_EQ(steers_in(first + 69, i), i >= first + 62) << i;
    }
    for (std::uint32_t i = first; i < first + 70; ++i) revoke(numbered(i));
  }
}

}  // namespace
}  // namespace fourmap::test
