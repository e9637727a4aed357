// Every BGP message in public MRT dumps (RFC 6396, RFC 8050), against what bgpdump reads in it.
#include <cstdio>
#include <set>

#include "control/bgp/wire/open.hpp"
#include "io/file.hpp"
#include "tests/bgp/support.hpp"
#include "tests/support/data.hpp"

namespace fourmap::control::bgp {
namespace {

using Unordered = std::multiset<std::string>;

struct Record {
  Message message;
  Dialect dialect;
};

std::vector<Record> read_records(net::ByteView file) {
  constexpr std::uint16_t bgp4mp = 16;
  const std::set<std::uint16_t> two_octet{1, 6, 8, 10};
  const std::set<std::uint16_t> four_octet{4, 7, 9, 11};
  std::vector<Record> records;
  for (net::ByteReader reader(file); !reader.empty();) {
    reader.u32();
    EXPECT_EQ(reader.u16(), bgp4mp);
    const std::uint16_t subtype = reader.u16();
    net::ByteReader body(reader.take(reader.u32()));
    if (!two_octet.contains(subtype) && !four_octet.contains(subtype)) continue;
    Dialect dialect{.families = {{true, true, true}},
                    .four_octet_as = four_octet.contains(subtype)};
    dialect.add_path.values.fill(subtype >= 8);
    body.take(dialect.four_octet_as ? 10 : 6);
    body.take(body.u16() == 1 ? 8 : 32);
    records.push_back({next_message(body.rest(), extended_message_limit).value().value(), dialect});
  }
  return records;
}

/// bgpdump's lines for each message, less those about the MRT record and its own headings.
std::vector<Unordered> run_bgpdump(const std::filesystem::path& file) {
  setenv("MRT_FILE", file.c_str(), 1);
  // NOLINTNEXTLINE(bugprone-command-processor): the command is fixed.
  FILE* pipe = popen("bgpdump -q \"$MRT_FILE\"", "r");
  std::vector<Unordered> messages;
  bool in_message = false;
  for (std::array<char, 4096> buffer{}; fgets(buffer.data(), buffer.size(), pipe) != nullptr;) {
    const std::string line(net::trim(buffer.data()));
    const auto begins = [&](const char* word) { return line.starts_with(word); };
    if (begins("TYPE: ")) {
      in_message = begins("TYPE: BGP4MP/MESSAGE");
      if (in_message) messages.push_back({line.substr(line.rfind('/') + 1)});
    } else if (in_message && !line.empty() &&
               std::ranges::none_of(std::array{"TIME", "FROM", "TO:", "MP_", "ANNOUNCE", "VERSION",
                                               "OPT_PARM_LEN", "NEXT_HOP: fe80"},
                                    begins)) {
      messages.back().insert(line);
    }
  }
  EXPECT_EQ(pclose(pipe), 0);
  return messages;
}

std::string describe(const RawAttribute& attribute) {
  net::ByteReader value(attribute.value);
  const auto each = [&](std::string text, auto word) {
    while (!value.empty()) text += " " + word();
    return text;
  };
  const auto number = [&] { return std::to_string(value.u32()); };
  const auto address = [&] { return net::Ipv4Address{value.u32()}.to_string(); };
  switch (attribute.type) {
    case Attribute::origin:
      return std::string("ORIGIN: ") + std::array{"IGP", "EGP", "INCOMPLETE"}.at(value.u8());
    case Attribute::as_path:
      return std::string(net::trim("ASPATH: " + AsPath(attribute.value).to_string()));
    case Attribute::med:
      return each("MULTI_EXIT_DISC:", number);
    case Attribute::local_pref:
      return each("LOCAL_PREF:", number);
    case Attribute::aggregator:
      return each("AGGREGATOR: AS" + number(), address);
    case Attribute::originator_id:
      return each("ORIGINATOR_ID:", address);
    case Attribute::cluster_list:
      return each("CLUSTER_LIST:", address);
    case Attribute::communities:
      return each("COMMUNITY:", [&] {
        return fmt::format("{}", fmt::join(std::array{value.u16(), value.u16()}, ":"));
      });
    case Attribute::large_communities:
      return each("LARGE_COMMUNITY:", [&] {
        return fmt::format("{}", fmt::join(std::array{number(), number(), number()}, ":"));
      });
    default:
      return fmt::format("UNKNOWN_ATTR({}, {}, {}): {:02x}", attribute.flags,
                         std::to_underlying(attribute.type), attribute.value.size(),
                         fmt::join(attribute.value, " "));
  }
}

Unordered describe(const Update& update, const Dialect& dialect) {
  Unordered lines{"Update"};
  for (net::ByteReader reader(update.attributes.wire()); !reader.empty();) {
    lines.insert(describe(RawAttribute::read(reader)));
  }
  EXPECT_TRUE(update.withdrawn.empty());
  for (const Routes& routes : update.announced) {
    lines.insert("NEXT_HOP: " + routes.next_hop.to_string());
    for (const Nlri& nlri : routes.nlri) {
      std::string line =
          routes.family == Family::ipv4 ? nlri.ipv4.to_string() : nlri.ipv6.to_string();
      if (dialect.add_path[routes.family]) line += fmt::format(" PATH_ID: {}", nlri.path_id);
      lines.insert(line);
    }
  }
  return lines;
}

Unordered describe(const Record& record) {
  const net::ByteView body = record.message.body;
  if (record.message.type == MessageType::keepalive) return {"Keepalive"};
  if (record.message.type == MessageType::open) {
    const Open open = Open::decode(body, {}).value();
    return {"Open", fmt::format("AS: {}", open.asn), fmt::format("HOLD_TIME: {}", open.hold_time),
            fmt::format("ID: {}", open.identifier)};
  }
  if (record.message.type == MessageType::notification) {
    const unsigned code = std::to_underlying(Notification::decode(body).error) >> 8;
    return {"Notify", fmt::format("ERROR CODE  : {} (Cease)", code)};
  }
  return describe(Update::decode(body, record.dialect), record.dialect);
}

/// One dump has path identifiers in records that do not say so. bgpdump prints what it can of them;
/// we must refuse them, and read them once we are told.
bool hides_path_identifiers(const Record& record) {
  if (record.message.type != MessageType::update) return false;
  const Fault fault = Update::decode(record.message.body, record.dialect).fault;
  if (fault.outcome == Outcome::accept) return false;
  EXPECT_EQ(fault.outcome, Outcome::session_reset);
  EXPECT_EQ(fault.notification.error, Error::invalid_network_field);
  Dialect told = record.dialect;
  told.add_path.values.fill(true);
  const Update update = Update::decode(record.message.body, told);
  EXPECT_EQ(update.fault.outcome, Outcome::accept);
  EXPECT_EQ(update.announced.at(0).nlri.at(0).ipv4.length(), 24);
  return true;
}

TEST(Mrt, EveryMessageDecodesAsBgpdumpReadsIt) {
  REQUIRE_TEST_DATA();
  std::size_t agreed = 0;
  std::size_t refused = 0;
  std::size_t refreshes = 0;
  for (const auto& path : io::list_directory(test::data_directory() / "bgp")) {
    const net::Bytes file = io::read_file(path, 1 << 20).value();
    std::vector<Record> records = read_records(file);
    // bgpdump prints nothing for these.
    refreshes += std::erase_if(records, [](const Record& record) {
      return record.message.type == MessageType::route_refresh;
    });
    const std::vector<Unordered> expected = run_bgpdump(path);
    ASSERT_EQ(records.size(), expected.size()) << path;
    for (std::size_t i = 0; i < records.size(); ++i) {
      if (hides_path_identifiers(records[i])) {
        ++refused;
      } else {
        EXPECT_EQ(describe(records[i]), expected[i]) << path << ", message " << i;
        ++agreed;
      }
    }
  }
  EXPECT_EQ(agreed, 105);
  EXPECT_EQ(refused, 6);
  EXPECT_EQ(refreshes, 7);
}

}  // namespace
}  // namespace fourmap::control::bgp
