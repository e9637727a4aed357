#include "control/config/config.hpp"

#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

/// After three lines of [pe].
Result<Config> parse(std::string_view rest) {
  return parse_config(fmt::format("[pe]\nipv4 = '192.0.2.1'\nipv6 = '2001:db8::1'\n{}", rest),
                      "/etc/pe.toml");
}

std::string error_of(const Result<Config>& result) { return result ? "accepted" : result.error(); }

std::string dotted(std::size_t keys) {
  return fmt::format("{}", fmt::join(std::vector(keys, 'a'), "."));
}

TEST(Config, GivesEachSettingToTheDataPlane) {
  const auto config = parse(R"(
    ipv4-mtu = 9000
    ipv6-mtu = 9100
    lowest-ipv6-mtu = 1400
    rfc6791-address = "203.0.113.8"
    rfc6791-extension = true
    flow-label = "zero"
    prefer = "Translation"
    dscp = 46
    clamp-mss = true
    well-known-prefix-non-global = true
    udp-without-checksum = "drop"
    tunnel-hop-limit = 32
    icmp-errors-per-second = 5
    icmp-unreachable = false)");
  ASSERT_EQ(error_of(config), "accepted");
  const dataplane::Settings expected{.ipv4 = {0xc0000201},
                                     .ipv6 = net::Ipv6Address::parse("2001:db8::1").value(),
                                     .rfc6791_address = {0xcb007108},
                                     .ipv4_mtu = 9000,
                                     .ipv6_mtu = 9100,
                                     .lowest_ipv6_mtu = 1400,
                                     .flow_label = false,
                                     .prefer = net::Forwarding::translation,
                                     .dscp = 46,
                                     .clamp_mss = true,
                                     .well_known_prefix_non_global = true,
                                     .rfc6791_extension = true,
                                     .drop_udp_without_checksum = true,
                                     .tunnel_hop_limit = 32,
                                     .icmp_errors_per_second = 5,
                                     .icmp_unreachable = false};
  EXPECT_TRUE(config->pe == expected);
}

TEST(Config, HasDefaultsThatDependOnOtherKeys) {
  EXPECT_EQ(parse("")->pe.rfc6791_address.to_string(), "192.0.2.1");
  EXPECT_TRUE(parse("")->policy.derive_rules);
  EXPECT_FALSE(parse("[bgp]\nasn = 65001\nrouter-id = '192.0.2.1'").value().policy.derive_rules);
  EXPECT_EQ(parse("[metrics]")->metrics->to_string(), "127.0.0.1:9464");
}

TEST(Config, TakesPathsFromItsOwnFolder) {
  EXPECT_THAT(parse("[rpki]\ntals = ['ca/ta.tal', '/tals/b.tal']")->rpki.tals,
              ElementsAre("/etc/ca/ta.tal", "/tals/b.tal"));
}

TEST(Config, ErrorsNameFileLineAndCause) {
  const std::string rule = "[[rule]]\nmapping-prefix = '2001:db8::/32'\n";
  const std::vector<std::array<std::string, 3>> cases{
      {"ipv4_mtu = 1500", "4", "unknown key pe.ipv4_mtu; did you mean ipv4-mtu?"},
      {"[[rules]]", "4", "unknown key rules; did you mean rule?"},
      {"[rpki]\ncolour = 1", "5", "unknown key rpki.colour"},
      {"ipv6-mtu = 1279", "4", "pe.ipv6-mtu: must be a whole number from 1280 to 65535"},
      {"ipv6-mtu = 4e64", "4", "pe.ipv6-mtu: must be a whole number"},
      {"ipv6-mtu = '1500'", "4", "without quotes"},
      {"prefer = 'both'", "4", R"("both" is not one of "encapsulation", "translation")"},
      {"ipv4 = '192.0.2.2'", "4", "ipv4"},
      {"\n[rule]", "5", "must be a list of tables: [[rule]]"},
      {"[[rpki]]", "4", "must be a table: [rpki]"},
      {rule, "4", "rule.ipv4: is missing"},
      {rule + "ipv4 = []", "6", "must list at least one block"},
      {rule + "ipv4 = [\n'10.0.0.0/8',\n'10.0.0.1/8']", "8", "host bits"},
      {rule + "ipv4 = '10.0.0.0/33'", "6", "32"},
      {rule + "ipv4 = '10.0.0.0/8'\ntrack = true", "7", "unknown key rule.track"},
      {rule + "ipv4 = '10.0.0.0/8'\n" + rule + "ipv4 = '10.0.0.0/8'\nmetric = 1", "9", "twice"},
      {"[[local]]\nmapping-prefix = '2001:db8::/44'", "5", "96"},
      {"[[local]]\nmapping_prefix = '2001:db8::/32'", "5", "did you mean mapping-prefix?"},
      {"[domain]\nmapping-prefixes = []", "5", "must not be empty"},
      {"[rpki]\ntals = 'a'\ncaches = 'b:1'", "6", "either tals or caches"},
      {"[rpki]\nrepository = 'a'", "5", "has no effect without tals"},
      {"[rpki]\nfetch-timeout-seconds = 60", "5", "has no effect without tals"},
      {"[rpki]\ntals = 'a'\nfetch-timeout-seconds = 0", "6", "from 1 to 86400"},
      {"[[rpki.filter]]", "4", "a filter needs"},
      {"[metrics]\nlisten = 'example.org:1'", "5", "not an IP address"},
      {"\"\\u001b[2J\" = 1", "4", R"(\x1b[2J)"},
      {"a = " + std::string(100'000, '['), "4", "nested"},
      {"[" + dotted(100'000) + "]", "4", "keys nest"},
      {R"("\"".)" + dotted(200'000) + " = 1", "4", "keys nest"},
      {R"(a = {b = """x"""", )" + dotted(200'000) + " = 1}", "4", "keys nest"},
      {"a = ['''\n#''', {" + dotted(200'000) + " = 1}]", "5", "keys nest"},
      {"a = [{" + dotted(200) + " = [\n{" + dotted(200) + " = 1}]}]", "5", "keys nest"},
      {"a = '''\n" + dotted(300) + "'''", "4", "unknown key pe.a"},
  };
  for (const auto& [text, line, cause] : cases) {
    EXPECT_THAT(
        error_of(parse(text)),
        testing::AllOf(testing::StartsWith("/etc/pe.toml:" + line + ": "), HasSubstr(cause)));
  }
  EXPECT_EQ(error_of(parse_config("", "pe.toml")), "pe.toml:1: pe.ipv4: is missing");
  EXPECT_THAT(error_of(parse_config("[pe]\nipv6 = '::1'", "a")), HasSubstr("pe.ipv4: is missing"));
}

TEST(Config, ReadsAFileAsWindowsSavesIt) {
  const auto saved =
      parse_config("\xef\xbb\xbf[pe]\r\nipv4 = '192.0.2.1'\r\n\r\nipv6 = '2001:DB8::1'\r\n", "a");
  EXPECT_TRUE(saved.value().pe == parse("")->pe);
}

TEST(Config, DifferencesIgnoreLayoutAndHidePasswords) {
  const auto with = [](std::string_view keys, std::string_view password) {
    return parse(fmt::format("{}\n[bgp]\nasn = 1\nrouter-id = '192.0.2.1'\n[[bgp.peer]]\n"
                             "address = '::2'\nasn = 1\npassword = '{}'",
                             keys, password))
        .value();
  };
  EXPECT_THAT(differences(with("dscp=1 # a", "x"), with("\ndscp = 0x1", "x")), ElementsAre());
  EXPECT_THAT(differences(with("dscp = 1", "x"), with("dscp = 2", "x")),
              ElementsAre("- pe.dscp = 1", "+ pe.dscp = 2"));
  const std::string peer = R"([[bgp.peer]] { address = "::2", asn = 1, password = (hidden) })";
  EXPECT_THAT(differences(with("", "old"), with("", "new")), ElementsAre("- " + peer, "+ " + peer));
}

}  // namespace
}  // namespace fourmap::control::test
