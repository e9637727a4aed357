// [[acl]], and the keys of circuits.
#include "control/config/config.hpp"
#include "tests/control/values.hpp"

namespace fourmap::control::test {
namespace {

using dataplane::Rate;
using testing::FieldsAre;

/// From line 8 on, `rest` is in a port.
Result<Config> with_port(std::string_view rest) {
  return parse_config(fmt::format("[pe]\nipv4 = '192.0.2.1'\nipv6 = '2001:db8::1'\n\n"
                                  "[[port]]\ninterface = 'eth2'\nrole = 'customer'\n{}",
                                  rest),
                      "pe.toml");
}

TEST(EdgeConfig, IsOffUntilAKeyAsksForIt) {
  for (const char* keys : {"", "vlan = [{ id = 10, role = 'customer' }]", "source-check = 'OFF'",
                           "source-check = ['off']"}) {
    EXPECT_FALSE(with_port(keys)->edge.enabled) << keys;
    EXPECT_EQ(with_port(keys)->host.ports[0].transit, dataplane::Transit::kernel) << keys;
  }
  EXPECT_TRUE(with_port("vlan = [{ id = 10, role = 'customer', name = 'acme' }]")->edge.enabled);
  EXPECT_TRUE(with_port("trust-dscp = false")->edge.enabled);
}

TEST(EdgeConfig, KeepsTransitFromLinuxOnAPortThatChecks) {
  const auto transit = [](std::string_view keys) { return with_port(keys)->host.ports[0].transit; };
  using enum dataplane::Transit;
  EXPECT_EQ(transit("vlan = [{ id = 1, role = 'customer', source-check = 'strict' }]"), workers);
  EXPECT_EQ(transit("acl-in = 'a'\n[[acl]]\nname = 'a'"), workers);
  EXPECT_EQ(transit("police-in = '1M'"), workers);
  EXPECT_EQ(transit("trust-dscp = false"), workers);
  EXPECT_EQ(transit("source-check = 'strict'\ntransit = 'linux'"), kernel);
}

TEST(EdgeConfig, ReadsEachKey) {
  const dataplane::EdgeSettings edge = with_port(R"(
    source-check = ["Strict", " 192.0.2.0/24"]
    acl-out = "edge"
    police-in = "2.5g"
    police-out = { rate = 64000, burst = 100000 }
    vlan = [{ id = 10, role = "customer", customer = "acme", police-in = "1 M" }]
    [[acl]]
    name = "edge"
    default = "DENY"
    entries = [
      { action = "deny", protocol = "UDP", source = "0.0.0.0/0", destination-port = "11211" },
      { action = "permit", protocol = 6, source-port = "1024 - 65535", set-dscp = 8, police = "8k" },
    ])")
                                           .value()
                                           .edge;
  ASSERT_EQ(edge.circuits.size(), 2);
  const auto &port = edge.circuits[0], &vlan = edge.circuits[1];
  EXPECT_TRUE(port.strict);
  EXPECT_EQ(port.sources.at(0).to_string(), "192.0.2.0/24");
  EXPECT_THAT(port.filters[0], FieldsAre(std::nullopt, Rate{2'500'000'000, 6'250'000}));
  EXPECT_THAT(port.filters[1], FieldsAre(0, Rate{64'000, 100'000}));
  EXPECT_EQ(vlan.name, "eth2.10");
  EXPECT_EQ(vlan.customer, "acme");
  EXPECT_FALSE(vlan.checks_sources());
  EXPECT_EQ(vlan.filters[0].police, (Rate{1'000'000, 16'384}));
  const dataplane::Acl expected{
      "edge",
      {{.protocol = 17, .destination_port = {11211, 11211}, .permit = false},
       {.protocol = 6, .source_port = {1024, 65535}, .dscp = 8, .police = Rate{}}},
      false};
  EXPECT_TRUE(edge.acls.at(0) == expected);
}

TEST(EdgeConfig, ErrorsNameLineAndCause) {
  const auto entry = [](std::string_view keys, std::size_t times = 1) {
    return fmt::format("[[acl]]\nname = 'a'\nentries = [{}]",
                       fmt::join(std::vector(times, fmt::format("{{ {} }}", keys)), ","));
  };
  std::string vlans;
  for (int id = 1; id <= 11; ++id) vlans += fmt::format("{{id={},role='core',acl-in='a'}},", id);
  const std::vector<std::array<std::string, 3>> cases{
      {"source-check = 'loose'", "8", R"("loose" is not one of "strict", "off")"},
      {"source-check = []", "8", "a list of prefixes"},
      {"source-check = ['off', '10.0.0.0/8']", "8", "must stand alone"},
      {"source-check = ['10.0.0.1/8']", "8", "host bits"},
      {"acl-in = 'none'", "8", R"(no [[acl]] is named "none")"},
      {"police-in = '100 Mbit'", "8", "must be bits a second"},
      {"police-in = '-5M'", "8", "must be bits a second"},
      {"police-in = 'nan'", "8", "must be bits a second"},
      {"police-in = 100", "8", "from 8000"},
      {"police-in = { rate = '1M', burst = 1500 }", "8", "from 16384"},
      {"vlan = [{ id = 1, role = 'none', police-in = '1M' }]", "8", "no packet is taken here"},
      {"vlan = [{ id = 1, role = 'core', name = 'eth2' }]", "8", "another circuit has this name"},
      {R"(vlan = [{ id = 1, role = 'core', name = "a\nb" }])", "8", "printable"},
      {"[[acl]]\nname = 'a'\n[[acl]]\nname = 'a'", "11", "another ACL has this name"},
      {entry("protocol = 'tcp'"), "10", "action: is missing"},
      {entry("action = 'deny', protocol = 'tpc'"), "10", "one of icmp, "},
      {entry("action = 'deny', destination-port = 25"), "10", "needs a protocol that has ports"},
      {entry("action = 'deny', protocol = 6, source-port = '9-8'"), "10", "must be a port"},
      {entry("action = 'deny', protocol = 6, source-port = '65536'"), "10", "must be a port"},
      {entry("action = 'deny', police = '1M'"), "10", "has no effect with deny"},
      {entry("action = 'deny'", 10'001), "10", "10000 entries at most"},
      {fmt::format("vlan = [{}]\n{}", vlans, entry("action = 'permit', police = '1M'", 10'000)),
       "8", "100000 policers at most"},
  };
  for (const auto& [text, line, cause] : cases) {
    const auto config = with_port(text);
    EXPECT_THAT(
        config ? "accepted" : config.error(),
        testing::AllOf(testing::StartsWith("pe.toml:" + line + ": "), testing::HasSubstr(cause)));
  }
}

}  // namespace
}  // namespace fourmap::control::test
