// The ACLs' classifier, against DPDK's and against a plain search.
#include "dataplane/edge/classifier.hpp"

#include <gtest/gtest.h>
#include <rte_acl.h>

#include <random>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/edge/acl.hpp"

namespace fourmap::test {
namespace {

using dataplane::AclKey;
using dataplane::Classifier;
using Rule = Classifier::Rule;
using Values = std::array<std::uint32_t, Classifier::places.size()>;

struct Classifying : testing::Test {
  std::uint32_t below(std::uint32_t bound) { return random() % bound; }

  /// Half of them nest near one of the ends of the address space.
  Classifier::Range prefix(unsigned length) {
    const std::uint32_t hosts = length == 32 ? 0 : ~0U >> length;
    const std::array<std::uint32_t, 4> choices{below(~0U), below(~0U), below(600), ~below(600)};
    const std::uint32_t address = choices[below(4)];
    return {address & ~hosts, address | hosts};
  }
  Classifier::Range ports(std::uint32_t widest) {
    const std::uint32_t first = below(8) == 0 ? 0xffff - below(3) : below(0x10000);
    return {first, std::min(first + below(2) * below(widest), 0xffffU)};
  }
  /// Each field is a wildcard in some.
  std::vector<Rule> rules(std::size_t count, std::uint32_t widest) {
    const Rule any{{{{0, 0xff}, {0, ~0U}, {0, ~0U}, {0, 0xffff}, {0, 0xffff}}}, 0};
    std::vector<Rule> made(count, any);
    for (std::uint32_t number = 0; Rule& rule : made) {
      rule.result = ++number;
      const std::uint32_t named = 1 + below(15), protocol = below(2) == 0 ? 6 : 255;
      if (below(2) == 0) rule.ranges[0] = {protocol, protocol};
      for (const unsigned field : {1, 2, 3, 4}) {
        if ((named >> (field - 1) & 1) == 0) continue;
        rule.ranges[field] = field < 3 ? prefix(8 + below(25)) : ports(widest);
      }
    }
    return made;
  }
  /// At or just beyond the ends of some rule, and mostly anywhere in its wildcards.
  Values probe(const std::vector<Rule>& all) {
    const Rule& rule = all[below(all.size())];
    Values values{};
    for (std::size_t field = 0; field < values.size(); ++field) {
      const auto [first, last] = rule.ranges[field];
      const std::uint32_t beyond = below(6) == 0 ? 1 : 0;
      const std::uint32_t end = below(2) == 0 ? first - beyond : last + beyond;
      const std::uint32_t most = ~0U >> (32 - 8 * Classifier::places[field].size);
      values[field] = (last - first == most && below(8) != 0 ? below(~0U) : end) & most;
    }
    return values;
  }
  static AclKey key_of(const Values& values) {
    AclKey key{};
    dataplane::store_words(
        key.data(), std::array{values[0] << 24, values[1], values[2], values[3] << 16 | values[4]});
    return key;
  }

  /// Returns how many different results there were.
  std::size_t compare(const std::vector<Rule>& all, int bursts, const auto& expected) {
    const Classifier classifier(all);
    std::set<std::uint32_t> seen;
    for (int burst = 0; burst < bursts; ++burst) {
      std::array<Values, Classifier::max_keys> values{};
      std::array<AclKey, Classifier::max_keys> keys{};
      std::vector<const std::uint8_t*> pointers(1 + below(keys.size()));
      for (std::size_t i = 0; i < pointers.size(); ++i) {
        keys[i] = key_of(values[i] = probe(all));
        pointers[i] = keys[i].data();
      }
      std::vector<std::uint32_t> found(pointers.size()), wanted(pointers.size());
      classifier.search(pointers, found.data());
      std::transform(values.begin(), values.begin() + wanted.size(), wanted.begin(), expected);
      EXPECT_EQ(found, wanted) << all.size() << " rules";
      seen.insert(found.begin(), found.end());
    }
    return seen.size();
  }

  std::mt19937 random{17};
};

TEST_F(Classifying, AgreesWithDpdk) {
  struct DpdkRule {
    rte_acl_rule_data data;
    std::array<rte_acl_field, 5> fields;
  };
  const std::vector<Rule> all = rules(150, 300);
  dataplane::start_eal().value();
  const rte_acl_param parameters{"peer", SOCKET_ID_ANY, sizeof(DpdkRule), 150};
  const std::unique_ptr<rte_acl_ctx, void (*)(rte_acl_ctx*)> peer(rte_acl_create(&parameters),
                                                                  rte_acl_free);
  for (const auto& [ranges, result] : all) {
    const auto masked = [](Classifier::Range range) {
      const std::uint32_t length = std::countl_zero(range.last - range.first);
      return rte_acl_field{{.u32 = range.first}, {.u32 = length}};
    };
    const auto between = [](Classifier::Range range) {
      return rte_acl_field{{.u16 = std::uint16_t(range.first)}, {.u16 = std::uint16_t(range.last)}};
    };
    const auto [first, last] = ranges[0];
    const rte_acl_field protocol{{.u8 = std::uint8_t(first)},
                                 {.u8 = std::uint8_t(~(last - first))}};
    const DpdkRule rule{
        {.category_mask = 1, .priority = std::int32_t(1000 - result), .userdata = result},
        {protocol, masked(ranges[1]), masked(ranges[2]), between(ranges[3]), between(ranges[4])}};
    ASSERT_EQ(rte_acl_add_rules(peer.get(), reinterpret_cast<const rte_acl_rule*>(&rule), 1), 0);
  }
  const rte_acl_config config{.num_categories = 1,
                              .num_fields = 5,
                              .defs = {{RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, 0},
                                       {RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, 4},
                                       {RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, 8},
                                       {RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, 12},
                                       {RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, 14}}};
  ASSERT_EQ(rte_acl_build(peer.get(), &config), 0);
  const auto by_dpdk = [&](const Values& values) {
    const AclKey key = key_of(values);
    const std::uint8_t* pointer = key.data();
    std::uint32_t result = 0;
    rte_acl_classify(peer.get(), &pointer, &result, 1, 1);
    return result;
  };
  EXPECT_GT(compare(all, 500, by_dpdk), 50);
}

TEST_F(Classifying, FindsTheFirstMatchAtEverySizeHoweverRangesOverlap) {
  for (const std::size_t count : {1, 2, 64, 300, 4200, int(Classifier::max_rules)}) {
    const std::vector<Rule> all = rules(count, count < 4200 ? 30'000 : 40);
    const auto by_search = [&](const Values& values) {
      for (const auto& [ranges, result] : all) {
        std::size_t field = 0;
        while (field < values.size() && ranges[field].first <= values[field] &&
               values[field] <= ranges[field].last) {
          ++field;
        }
        if (field == values.size()) return result;
      }
      return 0U;
    };
    EXPECT_GT(compare(all, 60, by_search), std::min<std::size_t>(count / 16, 100));
  }
}

}  // namespace
}  // namespace fourmap::test
