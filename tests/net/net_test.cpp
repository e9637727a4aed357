#include <gmock/gmock.h>

#include "net/checksum.hpp"
#include "net/mapping.hpp"

namespace fourmap::net {
namespace {

using testing::HasSubstr;
using namespace std::string_view_literals;

TEST(MappingPrefix, EmbedsAsInTable1OfRfc6052) {
  const Ipv4Address address = *Ipv4Address::parse("192.0.2.33");
  for (const auto& [text, expected] : {
           std::pair{"2001:db8::/32", "2001:db8:c000:221::"},
           {"2001:db8:100::/40", "2001:db8:1c0:2:21::"},
           {"2001:db8:122::/48", "2001:db8:122:c000:2:2100::"},
           {"2001:db8:122:300::/56", "2001:db8:122:3c0:0:221::"},
           {"2001:db8:122:344::/64", "2001:db8:122:344:c0:2:2100::"},
           {"2001:db8:122:344::/96", "2001:db8:122:344::192.0.2.33"},
           {"64:ff9b::/96", "64:ff9b::192.0.2.33"},
       }) {
    const auto prefix = *MappingPrefix::parse(text);
    EXPECT_EQ(prefix.embed(address), *Ipv6Address::parse(expected)) << text;
    EXPECT_EQ(MappingPrefix::extract(prefix.embed(address), prefix.length()), address) << text;
  }
  EXPECT_EQ(MappingPrefix::well_known().to_string(), "64:ff9b::/96");
}

TEST(MappingPrefix, RefusesWhatCannotHoldAnAddress) {
  EXPECT_THAT(MappingPrefix::parse("2001:db8::/44").error(), HasSubstr("32, 40, 48"));
  EXPECT_THAT(MappingPrefix::parse("2001:db8:0:0:100::/96").error(), HasSubstr("bits 64 to 71"));
  EXPECT_THAT(MappingPrefix::parse("ff0e::/96").error(), HasSubstr("multicast"));
}

TEST(Prefix, NamesTheCauseOfAnError) {
  EXPECT_THAT(Ipv4Prefix::parse("192.0.2.1/24").error(), HasSubstr("host bits"));
  EXPECT_THAT(Ipv4Prefix::parse("192.0.2.0/33").error(), HasSubstr("above 32"));
  EXPECT_THAT(Ipv4Prefix::parse("192.0.2.0/").error(), HasSubstr("prefix length"));
  EXPECT_THAT(Ipv4Prefix::parse("192.0.2.0\0x/24"sv).error(), HasSubstr("\\x00"));
  EXPECT_THAT(Ipv6Prefix::parse("2001:db8::1/127").error(), HasSubstr("2001:db8::/127"));
}

TEST(Prefix, CoversItselfAndWhatIsInside) {
  const auto block = *Ipv4Prefix::parse(" 192.0.2.0/24\r");
  EXPECT_TRUE(Ipv4Prefix{}.covers(block));
  EXPECT_TRUE(block.covers(block));
  EXPECT_TRUE(block.covers(*Ipv4Prefix::parse("192.0.2.255")));
  EXPECT_FALSE(block.covers(*Ipv4Prefix::parse("192.0.2.0/23")));
  EXPECT_EQ(fmt::format("{}", *IpPrefix::parse("2001:DB8::/32")), "2001:db8::/32");
}

TEST(Endpoint, NeedsAPortAndBracketsAroundIpv6) {
  EXPECT_EQ(*Endpoint::parse("[2001:db8::53]:8324"), (Endpoint{"2001:db8::53", 8324}));
  EXPECT_EQ(Endpoint::parse("rpki.example:323")->to_string(), "rpki.example:323");
  EXPECT_THAT(Endpoint::parse("2001:db8::53:8324").error(), HasSubstr("brackets"));
  EXPECT_THAT(Endpoint::parse("192.0.2.1:65536").error(), HasSubstr("port"));
}

TEST(MacAddress, ReadsColonsAndHyphens) {
  EXPECT_EQ(MacAddress::parse("02-AB-00-00-00-0f")->to_string(), "02:ab:00:00:00:0f");
  EXPECT_FALSE(MacAddress::parse("02:ab:00:00:00"));
}

TEST(Checksum, SumsTheExampleOfRfc1071) {
  const Bytes bytes{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7};
  EXPECT_EQ(big_endian(fold(sum(bytes))), 0xddf2);
  EXPECT_EQ(big_endian(fold(sum(ByteView(bytes).first(3)))), 0xf201);
}

TEST(Checksum, UpdatesAsInSection4OfRfc1624) {
  EXPECT_EQ(updated(0xdd2f, negated(0x5555) + 0x3285), 0x0000);
}

TEST(ByteReader, StaysFailedAfterReadingPastTheEnd) {
  Bytes bytes;
  ByteWriter writer(bytes);
  writer.u16(0).u8(3);
  writer.patch<std::uint16_t>(0, 0x0102);
  EXPECT_EQ(bytes, (Bytes{1, 2, 3}));
  ByteReader reader(bytes);
  EXPECT_EQ(reader.u16(), 0x0102);
  EXPECT_TRUE(reader.ok());
  EXPECT_EQ(reader.u16(), 0);
  EXPECT_EQ(reader.u8(), 0);
  EXPECT_FALSE(reader.ok());
}

TEST(Text, ReadsFilesHoweverTheyWereSaved) {
  EXPECT_EQ(clean_text("\xef\xbb\xbfx\r\ny\rz"), "x\ny\nz");
  EXPECT_EQ(clean_text("\xff\xfex\0\xe9\0\r\0\n\0\x3d\xd8\x00\xde"sv), "x\u00e9\n\U0001f600");
  EXPECT_EQ(printable("a\n\x1b[2Jbcd", 7), "a\\x0a\\x1b[2Jb...");
}

}  // namespace
}  // namespace fourmap::net
