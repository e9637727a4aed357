// The [bgp] section and prefix filters.
#include "tests/bgp/support.hpp"

namespace fourmap::control::bgp {
namespace {

using testing::HasSubstr;

const std::string head = "[bgp]\nasn = 64500\nrouter-id = '192.0.2.1'\n";
const std::string peer = head + "[[bgp.peer]]\naddress = '2001:db8::2'\n";

TEST(Config, APeerHasAPrefixLimitUnlessItIsTurnedOff) {
  EXPECT_EQ(parse_config(peer + "asn = 64500").value().peers.at(0).prefix_limit, 4'000'000);
  EXPECT_EQ(parse_config(peer + "asn = 64500\nprefix-limit = 0").value().peers.at(0).prefix_limit,
            0);
}

TEST(Config, NothingPassesBetweenAsesByDefault) {
  const PeerConfig inside = parse_config(peer + "asn = 64500").value().peers.at(0);
  const PeerConfig outside =
      parse_config(peer + "asn = 64501\nrole = 'External'").value().peers.at(0);
  EXPECT_EQ(inside.import_filter.blocks, PrefixFilter::all());
  EXPECT_EQ(inside.export_filter.blocks, PrefixFilter::all());
  EXPECT_TRUE(outside.import_filter.blocks.permits_nothing());
  EXPECT_TRUE(outside.export_filter.blocks.permits_nothing());
}

TEST(Config, ErrorsNameTheLineAndTheCause) {
  const std::vector<std::array<std::string, 2>> cases{
      {"hold-time = 2", "at least 3"},
      {"families = ['ipv6']", "4map6"},
      {"families = []", "must name a family"},
      {"local-address = '192.0.2.1'", "same IP version"},
      {"import = ['10.0.0.0/8 le 7']", "from 8 to 32"},
      {"import = ['10.0.0.0/8 ge 24 le 16']", "nothing would match"},
      {"export = 'everything'", "expected all, none"},
      {"export = '10.0.0.0/8 exact'", "unexpected 'exact'"},
      {"reject-communities = ['70000:1']", "not a community"},
      {"password = '" + std::string(81, 'x') + "'", "80 bytes"},
      {"name = \"a\\nb\"", "printable"},
      {"shutdown = '" + std::string(256, 'x') + "'", "255 bytes"},
      {"default-originate = true", "needs the family ipv4"},
      {"pasive = true", "pasive"},
  };
  const std::string five_lines_and_one = peer + "asn = 64500\n";
  for (const auto& [line, cause] : cases) {
    const auto config = parse_config(five_lines_and_one + line);
    ASSERT_FALSE(config) << line;
    EXPECT_THAT(config.error(), testing::AllOf(HasSubstr("pe.toml:7"), HasSubstr(cause)));
  }
  const std::vector<std::array<std::string, 2>> whole{
      {peer + "asn = 64501", "needs a role"},
      {peer + "asn = 23456", "AS_TRANS"},
      {peer + "asn = 64501\nrole = 'internal'\nreflector-client = true", "our own AS"},
      {peer + "asn = 64500\nfamilies = 'ipv4'", "need a mapping prefix"},
      {peer + "asn = 64500\n[[bgp.peer]]\naddress = '2001:DB8::2'\nasn = 64500", "this address"},
      {head + "[[bgp.peer]]\naddress = 'fe80::1'\nasn = 1", "link-local"},
      {head + "[[bgp.peer]]\naddress = '10.0.0.1%eth0'\nasn = 1", "only a link-local"},
  };
  for (const auto& [text, cause] : whole) {
    const auto config = parse_config(text);
    ASSERT_FALSE(config) << text;
    EXPECT_THAT(config.error(), HasSubstr(cause));
  }
}

TEST(PrefixFilter, TheFirstMatchDecides) {
  std::vector<FilterEntry> entries;
  for (const char* text : {"10.1.1.0/24", "DENY 10.1.0.0/16  le 32", "10.0.0.0/8 ge 16 le 24",
                           "192.0.2.0/24 ge 25", "0.0.0.0/0"}) {
    entries.push_back(FilterEntry::parse(text).value());
  }
  const PrefixFilter filter(entries);
  for (const char* text :
       {"10.1.1.0/24", "10.2.0.0/16", "10.2.3.0/24", "192.0.2.9/32", "0.0.0.0/0"}) {
    EXPECT_TRUE(filter.permits(block(text))) << text;
  }
  for (const char* text :
       {"10.1.2.0/24", "10.0.0.0/8", "10.2.3.0/25", "192.0.2.0/24", "8.0.0.0/8"}) {
    EXPECT_FALSE(filter.permits(block(text))) << text;
  }
}

}  // namespace
}  // namespace fourmap::control::bgp
