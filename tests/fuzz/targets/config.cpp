// The config file.
#include <random>

#include "control/config/config.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

constexpr std::string_view pe = "[pe]\nipv4 = '192.0.2.1'\nipv6 = '2001:db8::1'\n";
constexpr std::array sections{
    R"(ipv4-mtu = 1400
dscp = 46
prefer = "translation"
flow-label = "zero"
udp-without-checksum = "drop"
clamp-mss = true
[control]
socket = "a.sock"
log-level = "debug"
[metrics]
listen = "[::1]:9464"
)",
    R"([domain]
mapping-prefixes = ["2001:db8::/32"]
ipv4 = ["192.0.2.0/24", "198.51.100.0/24"]
[[local]]
ipv4 = "192.0.2.0/24"
mapping-prefix = "2001:db8:100::/40"
track = true
[[rule]]
ipv4 = ["0.0.0.0/0"]
mapping-prefix = "64:ff9b::/96"
forwarding = "both"
origin = "external"
metric = 1
[[exception]]
ipv4 = ["0.0.0.0/0"]
mapping-prefix = "64:ff9b::/96"
or-longer = true
)",
    R"([rpki]
tals = ["ta.tal"]
repository = "repository"
moa-content-type = "2.25.1"
moa-pdu-type = 240
[[rpki.filter]]
ipv4 = "10.0.0.0/8"
mapping-prefix = "2001:db8::/32"
[[rpki.assertion]]
ipv4 = "10.0.0.0/8"
mapping-prefix = "2001:db8::/32"
)",
    R"([rpki]
caches = ["[2001:db8::53]:8324", "cache.invalid:323"]
state-file = "state"
tls = {ca = "a", certificate = "b", key = "c"}
)",
    R"([dataplane]
cores = [1, 2]
workers = 2
poll = "always"
eal-arguments = ["-v"]
[virtual-interface]
name = "four0"
address = "2001:db8::46"
table = 464
protocol = 46
[[port]]
role = "core"
interface = "eth0"
xdp-mode = "copy"
descriptors = 512
[[port]]
device = "net_af_xdp0,iface=eth1,force_copy=1"
vlan = [{id = 5, role = "customer"}, {id = 6, role = "upstream"}]
)",
    R"([[port]]
name = "bond"
role = "customer"
device = "net_bonding0,mode=4"
members = ["3b:00.0", "3b:00.1"]
tap = "tap0"
mac = "02:00:00:00:00:01"
mtu = 9000
[[port]]
role = "core"
device = "net_pcap0,rx_pcap=in.pcap"
neighbour = "02:00:00:00:00:02"
[[port.next-hop]]
vlan = 5
neighbour = "02:00:00:00:00:03"
routes = ["2001:db8::/32", "10.0.0.0/8"]
)",
    R"([bgp]
asn = 64500
router-id = "192.0.2.1"
listen = ["2001:db8::1", "10.0.0.1"]
mapping-prefix = "2001:db8:100::/40"
communities = ["64500:46", "no-export"]
graceful-restart = "full"
safi = 241
[[bgp.peer]]
address = "2001:db8::2"
local-address = "2001:db8::1"
asn = 64500
families = ["4map6", "ipv4"]
reflector-client = true
import-mapping-prefixes = "2001:db8::/32"
password = "secret"
hold-time = 3
)",
    R"([bgp]
asn = 64500
router-id = "192.0.2.1"
mapping-prefix = "2001:db8:100::/40"
[[bgp.peer]]
name = "n1"
address = "10.0.1.2"
asn = 64496
role = "customer"
import = ["deny 192.0.2.0/25 ge 26 le 28", "all"]
export = "none"
next-hop = "10.0.1.1"
ttl-security = 1
[[bgp.kernel]]
table = 100
import = "10.0.0.0/8 le 24"
origin = "external"
)"};

std::vector<std::string> lines_of(std::string_view text) {
  std::vector<std::string> lines(1);
  for (const char c : text) {
    if (c == '\n') lines.emplace_back();
    if (c != '\n') lines.back() += c;
  }
  return lines;
}

std::string value_of(const std::string& line) { return line.substr(line.find('=') + 1); }

/// Most of these keep the text TOML, so that our own checks see it.
void change_line(std::vector<std::string>& lines, std::minstd_rand& random) {
  const auto at = lines.begin() + std::ptrdiff_t(random() % lines.size());
  const auto others = lines_of(sections[random() % sections.size()]);
  const std::string& other = others[random() % others.size()];
  const std::string key = at->substr(0, at->find('=') + 1);
  const std::size_t open = at->find('"'), close = at->find('"', open + 1);
  switch (random() % 8) {
    case 0:
      lines.erase(at);
      break;
    case 1:
      lines.insert(at, other);
      break;
    case 2:
      lines.insert(lines.end(), others.begin(), others.end());
      break;
    case 3:
      *at = key + value_of(other);
      break;
    case 4:
      *at = fmt::format("{}{}", key, (std::int64_t{1} << random() % 34) - int(random() % 3));
      break;
    default:
      if (close == std::string::npos) {
        *at = key + std::string(as_text(mutated(as_bytes(value_of(*at)))));
      } else {
        const std::string inside = at->substr(open + 1, close - open - 1);
        at->replace(open + 1, inside.size(), as_text(mutated(as_bytes(inside))));
      }
  }
}

bool same(const control::Config& one, const control::Config& other) {
  return one.pe == other.pe && one.policy == other.policy && one.rules == other.rules &&
         one.rpki == other.rpki && one.host == other.host && one.bgp == other.bgp &&
         control::differences(one, other).empty() && control::needs_restart(one, other).empty();
}

}  // namespace

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t limit, unsigned seed) {
  std::minstd_rand random(seed);
  if (random() % 4 == 0) return LLVMFuzzerMutate(data, size, limit);
  auto lines = lines_of(as_text({data, size}));
  change_line(lines, random);
  const std::string text = fmt::format("{}", fmt::join(lines, "\n")).substr(0, limit);
  return std::ranges::copy(text, data).out - data;
}

std::vector<Bytes> seeds() {
  std::vector<Bytes> all;
  for (const char* section : sections) {
    all.push_back(bytes_of(std::string(pe) + section));
    read_back(control::parse_config(as_text(all.back()), "/etc/pe.toml"));
  }
  return all;
}

void check(ByteView input) {
  const auto config = control::parse_config(as_text(input), "/etc/pe.toml");
  if (!accepted(config)) {
    return require(config.error().starts_with("/etc/pe.toml:"), "an error names its place");
  }
  for (const auto& [line, shown] : config->lines) {
    require_printable(shown);
    require(!shown.contains(R"(password = ")"), "a reload shows no password");
  }
  std::string windows = "\xef\xbb\xbf";
  for (const std::string& line : lines_of(net::clean_text(as_text(input))))
    windows += line + "\r\n";
  require(same(read_back(control::parse_config(windows, "/etc/pe.toml")), *config),
          "a byte order mark and CRLF change nothing");
}

}  // namespace fourmap::fuzz
