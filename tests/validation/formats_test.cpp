// The parsers, each by itself: URIs, resources, MOA contents, TALs, block lists, RRDP's XML.
#include <bitset>
#include <random>

#include "io/time.hpp"
#include "tests/validation/support.hpp"
#include "validation/objects/tal.hpp"
#include "validation/rrdp/document.hpp"
#include "validation/sign/block_list.hpp"

namespace fourmap::validation {
namespace {

using testing::ElementsAre;

net::Bytes hex(std::string digits) {
  std::erase(digits, ' ');
  net::Bytes bytes;
  for (std::size_t i = 0; i < digits.size(); i += 2) {
    bytes.push_back(std::stoi(digits.substr(i, 2), nullptr, 16));
  }
  return bytes;
}

TEST(RsyncUri, HasPartsAndALowerCaseHost) {
  const auto uri = RsyncUri::parse("RSYNC://Rpki.Example:8873/Repo/a/B.mft").value();
  EXPECT_EQ(uri.path(), "rpki.example:8873/Repo/a/B.mft");
  EXPECT_EQ(uri.module().to_string(), "rsync://rpki.example:8873/Repo/");
  EXPECT_EQ(uri.directory().to_string(), "rsync://rpki.example:8873/Repo/a/");
  EXPECT_EQ(uri.file_name(), "B.mft");
  EXPECT_EQ(host_of(RsyncUri::parse("rsync://[2001:db8::1]:873/m")->to_string()), "[2001:db8::1]");
}

TEST(RsyncUri, CannotLeaveItsDirectoryOrSpeakToRsync) {
  for (const char* text :
       {"rsync://host/m/../../x", "rsync://host/m/..", "rsync://../m/x", "rsync:///etc/passwd",
        "rsync://host//x", "rsync://host/./x", "rsync://-e/m/x", "rsync://host/m/*",
        "rsync://host/", "rsync://user@host/m/x", "rsync://host/m/a b", "rsync://host/m/a\\b",
        "rsync://host:x/m/", "rsync://host/m/\n", "rsync://[]/m/", "rsync://", "rsync:", "",
        "file:///m/x"}) {
    EXPECT_FALSE(RsyncUri::parse(text)) << text;
  }
  EXPECT_THAT(RsyncUri::parse("rsync://h/m/" + std::string(1024, 'a')), FailsWith("longer"));
}

TEST(HttpsUri, OriginIgnoresCaseAndTheDefaultPort) {
  EXPECT_EQ(HttpsUri::parse("https://A.example:443/n.xml")->origin(), "https://a.example");
  EXPECT_EQ(HttpsUri::parse("https://a.example:8443/n.xml")->origin(), "https://a.example:8443");
  EXPECT_FALSE(HttpsUri::parse("https://a.example@b.example/n.xml"));
  EXPECT_FALSE(HttpsUri::parse("http://a.example/n.xml"));
}

TEST(Resources, MergeWhatOverlapsOrTouches) {
  EXPECT_THAT(lab::resources("10.0.1.0/24,AS2,10.0.0.0/24,10.0.0.128/25,10.0.2.0/24,::/0,as1,AS4")
                  .to_strings(),
              ElementsAre("10.0.0.0-10.0.2.255", "::/0", "AS1-AS2", "AS4"));
  EXPECT_THAT(Range::parse("10.0.0.9-10.0.0.1"), FailsWith("from low to high"));
  EXPECT_THAT(Range::parse("AS4294967296"), FailsWith("no prefix"));
}

TEST(Resources, ContainWhatABitmapDoes) {
  std::mt19937 random(3779);
  const auto any_range = [&] {
    const unsigned first = random() % 56;
    return Range{families.at(random() % 3), first, first + random() % 8};
  };
  const auto bits = [](const Range& range) {
    std::bitset<192> set;
    for (auto n = range.first; n <= range.last; ++n)
      set.set(64 * static_cast<int>(range.family) + n);
    return set;
  };
  for (int round = 0; round < 200; ++round) {
    std::vector<Range> ranges(20);
    std::bitset<192> held;
    for (Range& range : ranges) held |= bits(range = any_range());
    const Resources resources(ranges);
    for (int probe = 0; probe < 50; ++probe) {
      const Range range = any_range();
      ASSERT_EQ(resources.contains(range), (bits(range) & ~held).none()) << range.to_string();
    }
  }
}

TEST(MoaContent, IsTheDerOfTheProfile) {
  const auto good = hex("301a 3018 3016 0306 0020010db801 300c 030100 0303 040a10 030200 7f");
  const Moa sample = moa("2001:db8:100::/40", {"0.0.0.0/0", "10.16.0.0/12", "127.0.0.0/8"});
  EXPECT_EQ(to_hex(sample.content()), to_hex(good));
  EXPECT_EQ(Moa::parse_content(good)->mappings.at(0).blocks, sample.mappings[0].blocks);
}

TEST(MoaContent, MustBeStrict) {
  for (const auto& [der, reason] : std::vector<std::pair<std::string, std::string>>{
           {"3017 a003020100 3010 300e 0306 0020010db801 3004 0302000a", "version"},
           {"3017 a003020101 3010 300e 0306 0020010db801 3004 0302000a", "version"},
           {"3002 3000", "no mapping"},
           {"300e 300c 300a 0306 0020010db801 3000", "no IPv4 prefix"},
           {"3012 3010 300e 0306 0420010db810 3004 0302000a", "length of 32, 40"},
           {"3016 3014 3012 0306 0020010db801 3008 0306000a00000000", "longer than 32"},
           {"3012 3010 300e 0306 0020010db801 3004 0302010b", "not DER"},  // an unused bit is set
           {"308112 3010 300e 0306 0020010db801 3004 0302000a", "not DER"},
           {"3080 3010 300e 0306 0020010db801 3004 0302000a 0000", "not DER"},
           {"3012 3010 300e 0306 0020010db801 3004 0302000a 00", "malformed"},
           {"", "malformed"}}) {
    EXPECT_THAT(Moa::parse_content(hex(der)), FailsWith(reason)) << der;
  }
}

TEST(Base64, ReadsTheVectorsOfRfc4648AndNothingBroken) {
  for (const auto& [plain, coded] :
       {std::pair{"", ""}, {"f", "Zg=="}, {"fo", "Zm8="}, {"foo", "Zm9v"}}) {
    EXPECT_EQ(to_base64(as_bytes(plain)), coded);
    EXPECT_EQ(as_text(from_base64(fmt::format(" {}\r\n", coded)).value()), plain);
  }
  for (const char* text : {"Zg=", "Z===", "Zg=a", "Zg==Zg==", "Zm9*"}) {
    EXPECT_FALSE(from_base64(text)) << text;
  }
}

TEST(Time, IsReadInTheUsualSpellings) {
  for (const char* text :
       {"2019-04-06T12:00:00Z", "2019-04-06 12:00:00", "1554552000", "2019-04-06t14:00:00+02:00",
        " 2019-04-06T12:00:00z ", "2019-04-06T12:00:00.999Z", "2019-04-06 14:00:00.123456+02:00",
        "1554552000.5"}) {
    EXPECT_EQ(io::parse_time(text).value_or(0), 1554552000) << text;
  }
  for (const char* text : {"2019-02-30", "20190406", "06/04/2019", "soon", "", "2019-04-06.5",
                           "2019-04-06T12:00:00.Z", "06.04.2019"}) {
    EXPECT_FALSE(io::parse_time(text)) << text;
  }
  EXPECT_EQ(io::parse_duration("90 M").value(), 5400);
  for (const char* text : {"0", "-1s", "1.5h", "h", "101y"}) EXPECT_FALSE(io::parse_duration(text));
}

TEST(Tal, HasCommentsAndSeveralUris) {
  const std::string key = to_base64(lab::key(0).public_key().info());
  const auto tal =
      Tal::parse("# ours\nrsync://a.example/m/ta.cer\nhttps://a.example/ta.cer\n\n" + key);
  EXPECT_THAT(tal.value().uris(),
              ElementsAre("https://a.example/ta.cer", "rsync://a.example/m/ta.cer"));
  EXPECT_EQ(Tal::parse(tal->text())->key.id(), lab::key(0).public_key().id());
  EXPECT_THAT(Tal::parse("http://a.example/ta.cer\n\n" + key), FailsWith("line 1"));
  EXPECT_THAT(Tal::parse("rsync://a.example/m/ta.cer\n\n"), FailsWith("no key"));
  EXPECT_THAT(Tal::parse("rsync://a.example/m/ta.cer\n\n" + key.substr(4)), FailsWith("2048"));
  EXPECT_THAT(Tal::parse("rsync://a.example/m/\n\n" + key), FailsWith("not a directory"));
  EXPECT_THAT(Tal::parse(""), FailsWith("not a TAL"));
}

TEST(BlockList, ReadsWhatPeopleTypeAndExport) {
  const auto prefix = net::MappingPrefix::parse("2001:db8:100::/40").value();
  const std::vector<net::Binding> expected{{net::Ipv4Prefix::parse("192.0.2.0/24").value(), prefix},
                                           {net::Ipv4Prefix::parse("10.0.0.1/32").value(), prefix}};
  for (const char* text : {
           "192.0.2.0/24\n\n  10.0.0.1  \n",
           "192.0.2.0/24, 10.0.0.1/32",
           "# ours\n192.0.2.0 / 24 # was 10.9.0.0/16\n10.0.0.1/32 the 19\" rack\n",
           ("Export of 01.02.2030\nsep=;\nName;Block;PE\nA;192.0.2.0/24;2001:DB8:100::/40\n;;\n"
            "\"B; \"\"two\"\"\nlines\";\"10.0.0.1/32\";2001:db8:100::/40;12:30:00\n"),
           "2001:db8:100::/40\t192.0.2.0/24\n10.0.0.1/32\xc2\xa0 2001:db8:100::/40",
       }) {
    const auto list = parse_block_list(text, prefix);
    EXPECT_TRUE(list == expected) << text << (list ? "" : list.error());
  }
}

TEST(BlockList, RefusesWhatCouldBeMisread) {
  const auto prefix = net::MappingPrefix::parse("2001:db8:100::/40").value();
  for (const auto& [text, reason] : std::vector<std::pair<std::string, std::string>>{
           {"10.0.0.0/8\n192.0.2.1/24", "line 2: 192.0.2.1/24 has host bits"},
           {"192.0.2/24\n10.0.0.0/8", "line 1"},
           {"192.0.2.0,24", "needs its length"},
           {"192.0.2.0 255.255.255.0", "needs its length"},
           {"192.0.2.0/24 - 192.0.5.0/24", "cannot tell whether"},
           {"A,192.0.2.0/24,10.0.0.0/8", "cannot tell which"},
           {"10.0.0.0/8\nten", "line 2: there is no IPv4 block"},
           {"10.0.0.0/8 2001:db8:200::/40", "contradicts"},
           {"\"10.0.0.0/8\n192.0.2.0/24", "quote"},
           {"# nothing\n", "no IPv4 block"}}) {
    EXPECT_THAT(parse_block_list(text, prefix), FailsWith(reason)) << text;
  }
  EXPECT_THAT(parse_block_list("10.0.0.0/8", {}), FailsWith("no mapping prefix"));
}

TEST(Bundle, NoticesAnyDamage) {
  const Scratch scratch;
  const Path file = scratch.path / "bundle";
  const Bundle bundle{{"a.roa", {1, 2, 3}}, {"empty.crl", {}}};
  const net::Bytes whole = encode_bundle(bundle);
  io::write_file(file, whole).value();
  EXPECT_EQ(read_bundle(file).value(), bundle);
  for (std::size_t at = 0; at < whole.size(); ++at) {
    net::Bytes altered = whole;
    altered[at] ^= 0x80;
    for (const net::ByteView damaged : {net::ByteView(altered), net::ByteView(whole).first(at)}) {
      io::write_file(file, damaged).value();
      EXPECT_THAT(read_bundle(file), FailsWith("damaged")) << at;
    }
  }
}

TEST(RrdpXml, RefusesWhatTheSchemaDoesNotAllow) {
  const Scratch scratch;
  const rrdp::Version version{"9df4b597-af9e-4dca-bdda-719cce2c4e28", 2};
  const std::string empty = rrdp::write_changes(rrdp::Kind::snapshot, version, {});
  const std::string open = empty.substr(0, empty.find('\n'));
  const auto read = [&](const std::string& text) {
    io::write_file(scratch.path / "xml", as_bytes(text)).value();
    return rrdp::read_changes(scratch.path / "xml", rrdp::Kind::snapshot, version, 1000,
                              [](const rrdp::Change& change) -> Result<> {
                                if (change.error.empty()) return {};
                                return fail("one object: {}", change.error);
                              });
  };
  const std::string publish = R"(<publish uri="rsync://h/m/a.roa">)";
  EXPECT_TRUE(read(open + publish + "ZXhhbXBsZTE=</publish></snapshot>"));
  for (const auto& [text, reason] : std::vector<std::pair<std::string, std::string>>{
           {"<!DOCTYPE s [<!ENTITY a \"b\">]>" + empty, "DOCTYPE"},
           {"<snapshot/>", "namespace"},
           {open + publish + "<publish/></publish></snapshot>", "one object: another element"},
           {open + publish + "!!!!</publish></snapshot>", "one object: it is not Base64"},
           {open + publish + std::string(1 << 20, 'A') + "</publish>", "one object: its text"},
           {open + publish + std::string(1336, 'A') + "</publish>", "one object: it is larger"},
           {open + "<publish uri='" + std::string(1 << 20, 'A'), "a tag or comment is larger"},
           {open + "<!--" + std::string(1 << 20, 'A'), "larger than"},
           {open + R"(<publish uri="rsync://h/m/../../a"/></snapshot>)", "'..'"},
           {open + R"(<withdraw uri="rsync://h/m/a"/></snapshot>)", "not allowed in a snapshot"},
           {open + "<publish/></snapshot>", "lacks the attribute uri"},
           {open, "no element found"},
           {rrdp::write_changes(rrdp::Kind::snapshot, {version.session, 3}, {}), "serial"},
           {rrdp::write_changes(rrdp::Kind::delta, version, {}), "<delta> stands where"}}) {
    EXPECT_THAT(read(text), FailsWith(reason)) << text.substr(0, 200);
  }
}

}  // namespace
}  // namespace fourmap::validation
