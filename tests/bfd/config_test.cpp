// The keys that ask for BFD sessions.
#include "control/config/config.hpp"

#include <gmock/gmock.h>

namespace fourmap::control::bfd {
namespace {

using namespace std::chrono_literals;

const std::string bgp =
    "[bgp]\nasn = 1\nrouter-id = '192.0.2.1'\nmapping-prefix = '2001:db8::/40'\n";
const std::string peer = bgp + "[[bgp.peer]]\nname = 'far'\naddress = '10.0.0.2'\nasn = 1\n";
const std::string next_hop = "[[bfd.next-hop]]\naddress = '10.0.0.2'\n";
const std::string port = "[[port]]\nrole = 'core'\nneighbour = '02:00:00:00:00:01'\n";
const Neighbour far{*net::IpAddress::parse("10.0.0.2")};

Result<Config> parse(const std::string& rest) {
  const auto config =
      parse_config("[pe]\nipv4 = '192.0.2.1'\nipv6 = '2001:db8::1'\n" + rest, "pe.toml");
  if (!config) return std::unexpected(config.error());
  return config->bfd;
}

std::string next_hops(int count, int interval) {
  std::string text;
  for (int i = 1; i <= count; ++i) {
    text +=
        fmt::format("[[bfd.next-hop]]\ninterval-ms = {}\naddress = '2001:db8::{}'\n", interval, i);
  }
  return text;
}

TEST(BfdConfig, IsOffUnlessAskedFor) {
  EXPECT_TRUE(parse(peer).value().empty());
  EXPECT_TRUE(parse(peer + "bfd = false").value().empty());
  EXPECT_EQ(parse(peer + "bfd = true\nlocal-address = '0.0.0.0'").value().at(far),
            (SessionConfig{.options = {{300ms, 3}}, .peer = "far"}));
}

TEST(BfdConfig, APeerAndANextHopShareOneSessionWithTheFasterTimers) {
  const std::string both = peer + "bfd = { interval-ms = 50, multiplier = 4 }\n" + next_hop;
  EXPECT_EQ(parse(both).value(),
            (Config{{far, {.options = {{50ms, 3}, false}, .peer = "far", .next_hop = true}}}));
  EXPECT_EQ(parse(both + "interval-ms = 60").value().at(far).options.timers, (Timers{50ms, 3}));
}

TEST(BfdConfig, TakesAllThatTheLimitsAllow) {
  EXPECT_EQ(parse(next_hops(1000, 50)).value().size(), 1000);
}

TEST(BfdConfig, ErrorsNameTheLastLineAndTheCause) {
  const std::vector<std::array<std::string, 2>> cases{
      {peer + "bfd = 'yes'", "must be true, false, or a table"},
      {peer + "bfd = { interval-ms = 9 }", "from 10 to 60000"},
      {peer + "bfd = { multiplier = 0 }", "from 1 to 255"},
      {peer + "bfd = { interval_ms = 50 }", "did you mean interval-ms"},
      {peer + "bfd = { multihop = true }\n" + next_hop, "must be single hop"},
      {next_hop + next_hop, "listed twice"},
      {next_hop + "local-address = '2001:db8::1'", "same IP version"},
      {"[[bfd.next-hop]]\naddress = 'fe80::2'", "needs the name of its interface"},
      {"[[bfd.next-hop]]\naddress = '10.0.0.2%eth0'", "only a link-local address"},
      {"[[bfd.next-hop]]\naddress = '224.0.0.5'", "multicast"},
      {port + "interface = 'eth0'\nbfd = '10.0.0.2'", "no [[bfd.next-hop]] has this address"},
      {next_hop + port + "device = 'net_null0'\nbfd = '10.0.0.2'", "needs `tap`"},
      {next_hops(1001, 1000), "more than 1000 BFD sessions"},
      {next_hops(201, 10), "more than 20000 packets a second"},
  };
  for (const auto& [text, cause] : cases) {
    const auto config = parse(text);
    ASSERT_FALSE(config) << cause;
    const auto last_line = 4 + std::ranges::count(net::trim(text), '\n');
    EXPECT_THAT(config.error(), testing::StartsWith(fmt::format("pe.toml:{}: ", last_line)));
    EXPECT_THAT(config.error(), testing::HasSubstr(cause));
  }
}

}  // namespace
}  // namespace fourmap::control::bfd
