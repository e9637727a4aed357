// The tables against a naive longest-prefix match.
#include "dataplane/table/table.hpp"

#include <map>
#include <random>

#include "dataplane/dpdk/numa.hpp"
#include "dataplane/table/tables.hpp"
#include "net/special.hpp"

#include "tests/support/data.hpp"
#include "tests/support/routes.hpp"

namespace fourmap::test {
namespace {

using dataplane::BlockIndex;

struct Lookup : testing::Test {
  void insert(const net::Ipv4Prefix& block, const net::MappingPrefix& prefix) {
    naive.insert_or_assign(block, prefix);
    changes.blocks.push_back({.block = block, .rules = 1, .bindings = 1});
    changes.members.insert(changes.members.end(), 2, {prefix});
  }

  void erase(const net::Ipv4Prefix& block) {
    naive.erase(block);
    changes.blocks.push_back({.block = block});
  }

  void commit() { table.apply(std::exchange(changes, {})); }

  void check(net::Ipv4Address address) {
    std::optional<net::MappingPrefix> expected;
    for (int length = 32; length >= 0 && !expected; --length) {
      const auto found = naive.find(net::Ipv4Prefix::containing(address, length));
      if (found != naive.end()) expected = found->second;
    }
    for (const auto column : {BlockIndex::destination, BlockIndex::source}) {
      const dataplane::GroupId id = table.index().lookup(column, address);
      const auto& members = table.group(id).members;
      ASSERT_EQ(members.empty() ? std::nullopt : std::optional(members[0].prefix), expected)
          << address.to_string();
      if (id < BlockIndex::discard && !net::is_martian(address)) {
        ASSERT_EQ(table.index().lpm(column).lookup(address.value), id) << address.to_string();
      }
    }
  }

  /// Mistakes show at the edges.
  void check_around(const net::Ipv4Prefix& block) {
    const std::uint32_t start = block.address().value;
    const auto end =
        static_cast<std::uint32_t>(start + (std::uint64_t{1} << (32 - block.length())));
    for (const std::uint32_t address : {start - 1, start, end - 1, end}) check({address});
    check(random_host(block, random));
  }

  std::mt19937_64 random{6052};
  absl::flat_hash_map<net::Ipv4Prefix, net::MappingPrefix> naive;
  dataplane::Batch::Changes changes;
  dataplane::Table table;
};

TEST_F(Lookup, TheInternetTableAndChangesToIt) {
  REQUIRE_TEST_DATA();
  const auto blocks = read_internet_table(data_directory());
  ASSERT_EQ(blocks.size(), 901'899);
  for (const auto& block : blocks) insert(block, numbered_prefix(random() % 1000));
  commit();
  for (std::size_t i = 0; i < blocks.size() && !HasFailure(); i += 23) check_around(blocks[i]);

  for (int round = 0; round < 6 && !HasFailure(); ++round) {
    std::vector<net::Ipv4Prefix> touched{net::Ipv4Prefix{}};
    for (int i = 0; i < 1000; ++i) {
      const auto& block = blocks[random() % blocks.size()];
      touched.push_back(i % 4 != 0 ? block
                                   : net::Ipv4Prefix::containing(random_host(block, random), 32));
    }
    for (const auto& block : std::span(touched).subspan(round < 2 ? 0 : 1)) {
      naive.contains(block) ? erase(block) : insert(block, numbered_prefix(random() % 1000));
    }
    commit();
    for (const auto& block : touched) check_around(block);
  }
}

TEST_F(Lookup, RandomInsertsAndDeletesOfEveryLength) {
  std::vector<net::Ipv4Prefix> blocks(400);
  // Few bits vary, so that blocks nest deeply.
  for (auto& block : blocks) block = net::range(random() & 0xc0818183, random() % 33);
  for (int round = 0; round < 300 && !HasFailure(); ++round) {
    const bool growing = round / 50 % 2 == 0;
    for (std::size_t count = 1 + random() % 30; count > 0; --count) {
      const auto& block = blocks[random() % blocks.size()];
      random() % 8 < (growing ? 6U : 1U) ? insert(block, numbered_prefix(random() % 50))
                                         : erase(block);
    }
    commit();
    for (int i = 0; i < 60; ++i) check_around(blocks[random() % blocks.size()]);
  }
}

TEST_F(Lookup, AWithdrawalFreesTheLevelsThatOnlyItNeeded) {
  const auto is_split = [&](std::uint32_t address) {
    const auto& lpm = table.index().lpm(BlockIndex::destination);
    return std::pair{(lpm.split_bits()[address >> 21] >> (address >> 16 & 31) & 1) != 0,
                     lpm.slots()[dataplane::Lpm::slot_of_24(address)] == dataplane::Lpm::split};
  };
  insert({}, numbered_prefix(0));
  insert(net::range(0x14000100, 24), numbered_prefix(1));
  insert(net::range(0x14000180, 25), numbered_prefix(2));
  commit();
  EXPECT_EQ(is_split(0x14000180), std::pair(true, true));
  erase(net::range(0x14000180, 25));
  commit();
  EXPECT_EQ(is_split(0x14000180), std::pair(true, false));
  erase(net::range(0x14000100, 24));
  commit();
  EXPECT_EQ(is_split(0x14000180), std::pair(false, false));
}

TEST_F(Lookup, RecordsFollowTheirRouteAndNextHop) {
  constexpr std::size_t count = 12;
  std::map<net::Ipv6Prefix, dataplane::NextHopId> routes;
  std::array<dataplane::PortId, 5> ports{};  // By next hop; 0 while it has no path.
  for (int round = 0; round < 2000 && !HasFailure(); ++round) {
    const auto block = net::range(0x14000000 + (random() % count << 8), 24);
    const net::MappingPrefix prefix = numbered_prefix(random() % count);
    const auto id = static_cast<dataplane::NextHopId>(1 + random() % (ports.size() - 1));
    const auto route = net::Ipv6Prefix::containing(prefix.prefix().address(), random() % 7 * 10);
    if (const auto choice = random() % 5; choice == 0) {
      random() % 3 == 0 ? erase(block) : insert(block, prefix);
    } else if (choice == 1) {
      ports[id] = random() % 4;
      changes.next_hops.emplace_back(
          id, std::vector<dataplane::Path>(ports[id] == 0 ? 0 : 1, {.port = ports[id]}));
    } else if (choice == 2) {
      changes.routes.emplace_back(route, routes[route] = id);
    } else {
      routes.erase(route);
      changes.routes.emplace_back(route, std::nullopt);
    }
    if (random() % 2 == 0) continue;
    commit();
    for (const auto& [each, mapping] : naive) {
      dataplane::NextHopId expected = 0;
      for (const auto& [covering, next_hop] : routes) {
        if (covering.covers(mapping.prefix())) expected = next_hop;
      }
      const auto choices =
          table.mappings().choices(table.index().lookup(BlockIndex::destination, each.address()));
      EXPECT_EQ(choices.empty() ? 0 : choices[0].link.port, ports[expected]) << round;
    }
  }
}

TEST_F(Lookup, MoreGroupsThanALeafCanName) {
  constexpr std::uint32_t count = 40'000;
  for (std::uint32_t i = 0; i < count; ++i)
    insert(net::range(0x14000000 + (i << 8), 24), numbered_prefix(i));
  commit();
  ASSERT_EQ(table.index().lpm(BlockIndex::destination).lookup(0x14000000 + ((count - 1) << 8)),
            BlockIndex::ask);
  for (std::uint32_t i = 0; i < count; i += 7) check({0x14000001 + (i << 8)});
}

TEST(Tables, ACommitChangesTheReplicaOfEachNode) {
  using dataplane::Tables;
  Tables tables({0, 1});  // If there is no node 1, its replica lies elsewhere.
  Tables::Reader near(tables, 0), far(tables, 1);
  // Both copies have their turn, and then one that is made because a reader has stalled.
  for (std::uint16_t mtu = 1400; mtu < 1405; ++mtu) {
    near.offline();
    if (mtu != 1402) far.offline();
    dataplane::Batch batch;
    batch.set_settings({.ipv4_mtu = mtu});
    tables.commit(batch);
    EXPECT_NE(&near.refresh(), &far.refresh());
    EXPECT_EQ(near.refresh().settings().ipv4_mtu, mtu);
    EXPECT_EQ(far.refresh().settings().ipv4_mtu, mtu);
  }
  EXPECT_EQ(tables.actual_nodes().size(), 2);
}

TEST(Pages, KeepTheNodeThatTheirMakerPreferred) {
  const auto policy_of = [](const void* address) {
    int mode = -1;
    syscall(SYS_get_mempolicy, &mode, nullptr, 0, address, address != nullptr ? MPOL_F_ADDR : 0);
    return mode;
  };
  if (policy_of(nullptr) != MPOL_DEFAULT) GTEST_SKIP() << "needs Linux's default memory policy";
  std::optional<dataplane::Pages> pages;
  {
    const dataplane::NodePreference preference(0);
    EXPECT_EQ(policy_of(nullptr), MPOL_PREFERRED);
    pages.emplace(4096);
  }
  EXPECT_EQ(policy_of(nullptr), MPOL_DEFAULT);
  EXPECT_EQ(policy_of(pages->at<char>(0)), MPOL_PREFERRED);
  EXPECT_EQ(policy_of(dataplane::Pages(4096).at<char>(0)), MPOL_DEFAULT);
}

}  // namespace
}  // namespace fourmap::test
