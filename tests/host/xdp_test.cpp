// The XDP program, run by the kernel on test frames. With no socket, what it steers is dropped.
#include <bpf/bpf.h>
#include <gmock/gmock.h>

#include <map>
#include <random>

#include "control/rules/database.hpp"
#include "dataplane/xdp/steering.hpp"

namespace fourmap::dataplane {
namespace {

using control::Source;

net::Ipv4Address ipv4(std::string_view text) { return *net::Ipv4Address::parse(text); }
net::Binding binding(std::string_view block, std::string_view prefix) {
  return {*net::Ipv4Prefix::parse(block), *net::MappingPrefix::parse(prefix)};
}

class Xdp : public testing::Test, public TableWriter {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "loading a BPF program needs root";
    steering = Steering::load().value();
    rules.set_policy({.derive_rules = false});
  }
  void commit(const Batch& batch) override { steering->follow(batch); }

  void install(const net::Binding& what, Source source) {
    rules.authorise({what, INT64_MAX});
    rules.offer({.rule = {what}, .source = source});
    rules.commit(*this);
  }
  void revoke(const net::Binding& what) {
    rules.revoke(what);
    rules.commit(*this);
  }

  bool steers(std::uint16_t type, net::ByteView packet) {
    net::Bytes frame{first_octet, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2};
    net::ByteWriter writer(frame);
    if (tagged) writer.u16(0x8100).u16(10);
    writer.u16(type).bytes(packet);
    bpf_test_run_opts run;
    std::memset(&run, 0, sizeof run);
    run.sz = sizeof run;
    run.data_in = frame.data();
    run.data_size_in = frame.size();
    EXPECT_EQ(bpf_prog_test_run_opts(steering->program(), &run), 0);
    return run.retval != XDP_PASS;
  }
  bool steers(std::string_view source, std::string_view destination) {
    net::Bytes header(12);
    net::ByteWriter(header).u32(ipv4(source).value).u32(ipv4(destination).value);
    return steers(0x0800, header);
  }
  bool steers(const net::Ipv6Address& destination) {
    net::Bytes header(24);
    net::ByteWriter(header).bytes(destination.bytes);
    return steers(0x86dd, header);
  }

  std::unique_ptr<Steering> steering;
  control::RuleDatabase rules;
  std::uint8_t first_octet = 2;
  bool tagged = false;
};

TEST_F(Xdp, Ipv4FollowsTheTable) {
  const auto remote = binding("198.51.100.0/24", "2001:db8:200::/40");
  install(binding("192.0.2.0/24", "2001:db8:100::/40"), Source::local);
  EXPECT_FALSE(steers("192.0.2.10", "198.51.100.10"));
  install(remote, Source::configured);
  for (const bool with_tag : {true, false}) {
    tagged = with_tag;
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
  rules.set_policy({.domain_ipv4 = {*net::Ipv4Prefix::parse("198.51.100.0/24")}});
  rules.commit(*this);
  EXPECT_TRUE(steers("192.0.2.10", "198.51.100.10"));
}

TEST_F(Xdp, LinuxKeepsItsAddressesItsMulticastAndArpEvenUnderADefaultRule) {
  install(binding("0.0.0.0/0", "2001:db8:ff00::/40"), Source::configured);
  Batch batch;
  batch.set_host_addresses({ipv4("192.0.2.1")});
  commit(batch);
  EXPECT_FALSE(steers("192.0.2.10", "192.0.2.1"));
  EXPECT_FALSE(steers(0x0806, net::Bytes(28)));
  EXPECT_FALSE(steers(0x0800, net::Bytes(19)));
  batch.set_host_addresses({});
  commit(batch);
  EXPECT_TRUE(steers("192.0.2.10", "192.0.2.1"));
  first_octet = 1;
  EXPECT_FALSE(steers("192.0.2.10", "224.0.0.5"));
}

TEST_F(Xdp, AHostAddressBeyondTheLimitReachesLinuxOnceThereIsRoom) {
  install(binding("0.0.0.0/0", "2001:db8:ff00::/40"), Source::configured);
  const auto set_addresses = [this](std::uint32_t first) {
    std::vector<net::IpAddress> addresses;
    for (std::uint32_t each = first; each <= ipv4("10.1.0.0").value; ++each) {
      addresses.emplace_back(net::Ipv4Address{each});
    }
    Batch batch;
    batch.set_host_addresses(addresses);
    commit(batch);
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

}  // namespace
}  // namespace fourmap::dataplane
