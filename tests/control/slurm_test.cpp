// SLURM files: the examples of RFC 8416, deviations from it, and what the filters match.
#include "validation/slurm/slurm.hpp"

#include <random>

#include "tests/control/values.hpp"
#include "tests/validation/scratch.hpp"

namespace fourmap::control::test {
namespace {

namespace slurm = validation::slurm;

struct SlurmLists {
  std::string prefix_filters;
  std::string bgpsec_filters;
  std::string prefix_assertions;
  std::string bgpsec_assertions;
  std::string moa_filters;
  std::string moa_assertions;

  [[nodiscard]] std::string text() const {
    const bool moas = !moa_filters.empty() || !moa_assertions.empty();
    return fmt::format(
        R"({{"slurmVersion": {},
        "validationOutputFilters": {{"prefixFilters": [{}], "bgpsecFilters": [{}]{}}},
        "locallyAddedAssertions": {{"prefixAssertions": [{}], "bgpsecAssertions": [{}]{}}}}})",
        moas ? 2 : 1, prefix_filters, bgpsec_filters,
        moas ? R"(, "moaFilters": [)" + moa_filters + "]" : "", prefix_assertions,
        bgpsec_assertions, moas ? R"(, "moaAssertions": [)" + moa_assertions + "]" : "");
  }
};

net::Roa roa_of(std::string_view prefix, std::uint8_t max_length, std::uint32_t asn) {
  return {net::IpPrefix::parse(prefix).value(), max_length, asn};
}

template <class T>
std::string refusal(const Result<T>& result) {
  return result ? "accepted" : result.error();
}

TEST(Slurm, TheEmptyFileOfFigure2OverridesNothing) {
  EXPECT_TRUE(slurm::parse(SlurmLists{}.text()).value().overrides == net::Overrides{});
}

TEST(Slurm, TheFullFileOfFigure7MeansWhatSection3Says) {
  const SlurmLists figure{
      R"({"prefix": "192.0.2.0/24", "comment": "by prefix"}, {"asn": 64496},
         {"prefix": "198.51.100.0/24", "asn": 64497})",
      R"({"asn": 64496}, {"SKI": "Zm9v"}, {"asn": 64497, "SKI": "YmFy", "comment": ""})",
      R"({"asn": 64496, "prefix": "198.51.100.0/24"},
         {"asn": 64496, "prefix": "2001:DB8::/32", "maxPrefixLength": 48})",
      R"({"asn": 64496, "SKI": "<some base64 SKI>", "routerPublicKey": "<some base64 public key>"})"};
  const net::Overrides read = slurm::parse(figure.text()).value().overrides;
  EXPECT_TRUE(read.roa_assertions == (std::vector{roa_of("198.51.100.0/24", 24, 64496),
                                                  roa_of("2001:db8::/32", 48, 64496)}));
  const net::FilterIndex filters(read.moa_filters, read.roa_filters);
  for (const auto& [prefix, asn, hidden] : {std::tuple{"192.0.2.0/24", 1, true},
                                            {"192.0.2.128/25", 1, true},
                                            {"192.0.2.0/23", 1, false},
                                            {"10.0.0.0/8", 64496, true},
                                            {"3fff::/20", 64496, true},
                                            {"198.51.100.0/25", 64497, true},
                                            {"198.51.100.0/25", 64498, false},
                                            {"203.0.113.0/24", 64497, false},
                                            {"c000:200::/24", 1, false}}) {
    EXPECT_EQ(filters.hides(roa_of(prefix, 32, asn)), hidden) << prefix << " " << asn;
  }
  EXPECT_FALSE(filters.hides(binding("192.0.2.0/24", 1))) << "a prefix filter is for ROAs";
}

TEST(Slurm, MoaFiltersMatchAsAPlainSearchDoes) {
  std::mt19937 random(1);
  const auto any_block = [&] {
    const net::Ipv4Address address{static_cast<std::uint32_t>(random())};
    return net::Ipv4Prefix::containing(address, random() % 6);
  };
  std::array<int, 2> seen{};
  for (int round = 0; round < 500; ++round) {
    std::vector<net::MoaFilter> filters(random() % 5);
    for (net::MoaFilter& filter : filters) {
      if (random() % 4 != 0) filter.block = any_block();
      if (filter.block && random() % 2 == 0) continue;
      const auto address = pe(1 + random() % 4).prefix().address();
      filter.mapping_prefix = net::Ipv6Prefix::containing(address, 38 + random() % 4);
    }
    const net::Binding asked{any_block(), pe(1 + random() % 4)};
    const bool hidden = std::ranges::any_of(filters, [&](const net::MoaFilter& each) {
      return (!each.block || each.block->covers(asked.block)) &&
             (!each.mapping_prefix || each.mapping_prefix->covers(asked.mapping_prefix.prefix()));
    });
    ASSERT_EQ(net::FilterIndex(filters, {}).hides(asked), hidden) << round;
    ++seen.at(hidden ? 1 : 0);
  }
  EXPECT_THAT(seen, testing::Each(testing::Gt(100)));
}

TEST(Slurm, EachDeviationIsRefusedWithItsPlace) {
  const auto edited = [](const SlurmLists& lists, std::string_view from, std::string_view to) {
    std::string text = lists.text();
    return text.replace(text.find(from), from.size(), to);
  };
  const auto filter = [](const char* entry) { return SlurmLists{entry}.text(); };
  const auto assertion = [](const char* entry) {
    return SlurmLists{.prefix_assertions = entry}.text();
  };
  const auto moa = [](const char* entry) { return SlurmLists{.moa_assertions = entry}.text(); };
  std::string many(2'000'001, '0');
  for (std::size_t i = 1; i < many.size(); i += 2) many[i] = ',';
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "line 1, column 1"},
      {"[]", "must be an object"},
      {filter("{},"), "line 2"},
      {filter("") + '\0' + "x", "NUL"},
      {std::string(100'000, '['), "nested too deeply"},
      {"[" + many + "]", "over 1000000 values"},
      {edited({}, ": 1", ": 3"), "\"slurmVersion\" must be a whole number from 1 to 2"},
      {edited({}, ": 1", ": \"1\""), "\"slurmVersion\" must be a whole number"},
      {edited({}, ", \"bgpsecFilters\": []", ""), "Filters: \"bgpsecFilters\" is missing"},
      {edited({}, "[]", "{}"), "prefixFilters: it must be an array"},
      {edited({}, "prefixFilters", "prefix\\nfilters"), R"("prefix\x0afilters" is unknown)"},
      {edited({.moa_filters = " "}, ": 2", ": 1"), "moaFilters: it needs \"slurmVersion\": 2"},
      {filter(R"({"asn": 1}, {"comment": "all?"})"), "prefixFilters[1]: a filter needs"},
      {filter(R"({"asn": 1}, {"asn": 1, "asn": 2})"), "prefixFilters[1].asn: it is given twice"},
      {filter(R"({"asn": "AS1"})"), "\"asn\" must be a whole number"},
      {filter(R"({"asn": -1})"), "\"asn\" must be a whole number"},
      {filter(R"({"asn": 4294967296})"), "\"asn\" must be a whole number"},
      {filter(R"({"asn": 1, "comment": 1})"), "\"comment\" must be a string"},
      {filter(R"({"prefix": null})"), "\"prefix\" must be a string"},
      {filter(R"({"prefix": "192.0.2.0"})"), "must have a length"},
      {filter(R"({"prefix": "192.0.2.1/24"})"), "host bits"},
      {assertion(R"({"prefix": "192.0.2.0/24"})"), "prefixAssertions[0]: \"asn\" is missing"},
      {assertion(R"({"prefix": "192.0.2.0/24", "asn": 1, "maxPrefixLength": 23})"), "24 to 32"},
      {assertion(R"({"prefix": "192.0.2.0/24", "asn": 1, "maxLength": 24})"), "is unknown"},
      {moa(R"({"prefix": "192.0.2.0/24"})"), "\"mappingPrefix\" is missing"},
      {moa(R"({"prefix": "3fff::/32", "mappingPrefix": "3fff::/32"})"), "[0]: prefix: "},
      {moa(R"({"prefix": "192.0.2.0/24", "mappingPrefix": "3fff::/44"})"), "mappingPrefix: "}};
  for (const auto& [text, cause] : cases) {
    EXPECT_THAT(refusal(slurm::parse(text)), testing::HasSubstr(cause));
  }
}

TEST(Slurm, FilesAddUpUnlessTheyOverlap) {
  const validation::Scratch scratch;
  const auto load = [&](const SlurmLists& one, const SlurmLists& other) {
    const std::array paths{scratch.path / "a.json", scratch.path / "b.json"};
    EXPECT_TRUE(io::write_file(paths[0], as_bytes("\xef\xbb\xbf" + one.text() + "\r\n")));
    EXPECT_TRUE(io::write_file(paths[1], as_bytes(other.text())));
    return slurm::load(paths);
  };
  const std::string wide = R"({"prefix": "10.0.0.0/8"}, {"prefix": "10.1.0.0/16"})";
  const std::string roa = R"({"prefix": "10.2.0.0/16", "asn": 1})";
  const std::string moa = R"({"prefix": "10.2.0.0/16", "mappingPrefix": "3fff::/32"})";
  const std::string asn = R"({"asn": 7})";
  for (const auto& [loaded, cause] :
       {std::pair{load({wide}, {.prefix_assertions = roa}), "overlap in 10.2.0.0/16"},
        {load({.moa_assertions = moa}, {.moa_filters = wide}), "overlap in 10.2.0.0/16"},
        {load({.bgpsec_filters = asn}, {.bgpsec_filters = asn}), "overlap in AS7"},
        {load({.prefix_filters = wide, .prefix_assertions = roa}, {}), "accepted"},
        {load({}, {"1"}), "b.json: validationOutputFilters.prefixFilters[0]"}}) {
    EXPECT_THAT(refusal(loaded), testing::HasSubstr(cause));
  }
  const net::Overrides both = load({wide + "," + asn}, {asn, "", "", "", "", moa}).value();
  EXPECT_EQ(both.roa_filters.size(), 4);
  EXPECT_EQ(both.moa_assertions.size(), 1);
}

}  // namespace
}  // namespace fourmap::control::test
