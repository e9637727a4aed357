// The prefix map and the interner, against the standard library's containers.
#include <gtest/gtest.h>

#include <map>
#include <random>
#include <ranges>
#include <set>

#include "net/interner.hpp"
#include "net/prefix_map.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::net {
namespace {

/// Few distinct octets, so that prefixes nest and collide at every level.
template <class Address>
Prefix<Address> random_prefix(std::mt19937& random) {
  constexpr std::array<std::uint8_t, 4> octets{0, 77, 128, 255};
  std::array<std::uint8_t, Address::bits / 8> bytes{};
  for (std::size_t i = 0; i < 4; ++i) bytes[i * bytes.size() / 4] = octets[random() % 4];
  return Prefix<Address>::containing(Address::from_bytes(bytes), random() % (Address::bits + 1));
}

template <class Address>
class PrefixMapOf : public testing::Test {};
using Families = testing::Types<Ipv4Address, Ipv6Address>;
TYPED_TEST_SUITE(PrefixMapOf, Families);

TYPED_TEST(PrefixMapOf, AgreesWithAnOrderedMap) {
  using Key = Prefix<TypeParam>;
  using Entries = std::vector<std::pair<Key, int>>;
  std::mt19937 random(1);
  PrefixMap<Key, int> map;
  std::map<Key, int> model;
  for (int step = 0; step < 4000; ++step) {
    Key key = random_prefix<TypeParam>(random);
    if (step % 1000 < 450) {
      ASSERT_EQ(map.insert(key), !model.contains(key));
      map[key] = model[key] = step;
    } else {
      if (model.lower_bound(key) != model.end()) key = model.lower_bound(key)->first;
      ASSERT_EQ(map.erase(key), model.erase(key) == 1);
    }
    if (step % 100 == 0) map = PrefixMap<Key, int>(map);
    ASSERT_EQ(map.size(), model.size());

    const Key probe = random_prefix<TypeParam>(random);
    const auto after = model.upper_bound(probe);
    ASSERT_TRUE(map.next(probe) ==
                (after == model.end() ? std::nullopt : std::optional(after->first)));
    ASSERT_TRUE(map.next() == (model.empty() ? std::nullopt : std::optional(model.begin()->first)));
    Entries covering, inside, found;
    for (const auto& entry : model) {
      if (entry.first.covers(probe)) covering.insert(covering.begin(), entry);
      if (probe.covers(entry.first)) inside.emplace_back(entry);
    }
    const auto collect = [&](const Key& each, int value) { found.emplace_back(each, value); };
    map.for_each_covering(probe, collect);
    ASSERT_TRUE(std::exchange(found, {}) == covering) << probe.to_string();
    map.for_each_inside(probe, collect);
    ASSERT_TRUE(std::exchange(found, {}) == inside) << probe.to_string();
    map.scan_inside(probe, collect);
    ASSERT_TRUE(found == inside) << probe.to_string();
  }
}

TEST(SparseIndex, AWalkMeetsAllThatWasAddedAndLittleElse) {
  std::mt19937 random(7);
  Ipv4Set all;
  Ipv4Index index;
  std::set<Ipv4Prefix> added;
  for (unsigned count = 1; count <= 20'000; ++count) {
    const auto prefix = Ipv4Prefix::containing({std::uint32_t(random())}, 14 + random() % 19);
    all.insert(prefix);
    if (count % 10 == 0) index.add(*added.insert(prefix).first);
    if (count % 500 != 0) continue;
    std::set<Ipv4Prefix> met;
    for (Ipv4Index::Cursor at; (at = index.next(all, at));) met.insert(*at);
    ASSERT_TRUE(std::ranges::includes(met, added)) << count;
    ASSERT_LE(met.size(), 2 * added.size()) << count;
  }
}

TEST(Interner, SharesValuesAndUsesTheLowestFreeNumber) {
  Interner<std::string, int> names;
  for (const char* name : {"a", "b", "c", "b"}) ++names.data(names.acquire(name));
  EXPECT_EQ(names.size(), 3);
  EXPECT_EQ(names.data(names.find("b")), 2);
  for (const unsigned id : {1, 3, 2}) names.release(id);
  EXPECT_EQ(names.find("a"), 0);
  EXPECT_EQ(names[2], "b");

  auto copy = names;
  EXPECT_EQ(copy.acquire("d"), 1);
  EXPECT_EQ(copy.data(1), 0);
  EXPECT_EQ(copy.acquire("b"), 2);
  EXPECT_EQ(names.users(2), 1);
}

}  // namespace
}  // namespace fourmap::net
