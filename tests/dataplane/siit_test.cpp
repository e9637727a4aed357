// The packet pairs of NIC Mexico's Jool graybox suite. docs/conformance.md explains the exceptions.
#include <fstream>
#include <sstream>

#include "tests/dataplane/support/pe.hpp"
#include "tests/support/data.hpp"

namespace fourmap::test {
namespace {

const std::set<std::string> not_applicable{
    // Explicit address mappings (RFC 7757).
    "manual/6791v66t.pkt", "7915/gat1.pkt", "7915/dat1.pkt", "7915/dbt1.pkt", "7915/dbt3.pkt",
    // Jool leaves the DCCP checksum wrong.
    "7915/fbt1.pkt"};

Bytes read_packet(const std::string& name) {
  std::ifstream file(data_directory() / "siit" / "packets" / name, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

std::vector<std::string> split(const std::string& text, char separator) {
  std::vector<std::string> parts;
  std::istringstream stream(text);
  for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
  return parts;
}

TEST(Siit, GivesTheExpectedBytes) {
  REQUIRE_TEST_DATA();
  Pe pe;
  pe.local(binding("198.51.100.0/24", near_prefix));
  pe.remote(binding("192.0.2.0/24", near_prefix), Forwarding::translation);
  // The IPv6 side of these cases is 192.0.2.0/24.
  pe.settings.ipv4 = *Host("198.51.100.1").ipv4();
  pe.settings.ipv6 = *Host("2001:db8:1c0:2:1::").ipv6();
  pe.settings.rfc6791_address = *Host("203.0.113.8").ipv4();

  std::ifstream cases(data_directory() / "siit" / "cases.csv");
  std::string line;
  std::getline(cases, line);
  std::size_t count = 0;
  for (; std::getline(cases, line); ++count) {
    const auto row = split(line, ',');
    pe.settings.ipv4_mtu = std::stoi(row.at(3));
    pe.settings.ipv6_mtu = std::stoi(row.at(4));
    pe.settings.lowest_ipv6_mtu = std::stoi(row.at(5));
    pe.settings.drop_udp_without_checksum = row[0] == "7915/eat1.pkt";
    Fate fate = pe.send(read_packet(row[0]));

    std::vector<Bytes> expected;
    for (const auto& name : split(row[1], ' ')) expected.push_back(read_packet(name));
    for (const auto& offset : split(row[2], ' ')) {
      for (Bytes& packet : fate.packets) packet.at(std::stoi(offset)) = 0;
      for (Bytes& packet : expected) packet.at(std::stoi(offset)) = 0;
    }
    EXPECT_EQ(fate.packets == expected, !not_applicable.contains(row[0]))
        << row[0] << ' ' << testing::PrintToString(fate) << "\nexpected "
        << testing::PrintToString(Fate{.packets = expected});
  }
  EXPECT_EQ(count, 90);
}

}  // namespace
}  // namespace fourmap::test
