// TALs, block lists, SLURM files, and the short texts that people type. Each input is read as each.
#include "tests/fuzz/fixed_random.hpp"

#include "dataplane/api/device_string.hpp"
#include "io/time.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/validation/lab_ca.hpp"
#include "validation/objects/tal.hpp"
#include "validation/sign/block_list.hpp"
#include "validation/sign/ca_settings.hpp"
#include "validation/slurm/slurm.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;

constexpr std::size_t longest_value = 200;

void check_tal(const std::string& text) {
  const auto tal = Tal::parse(text);
  if (!accepted(tal)) return;
  const Tal again = read_back(Tal::parse(tal->text()));
  require(again.uris() == tal->uris() && again.key.info() == tal->key.info(),
          "a TAL survives a round trip");
  for (const std::string& uri : tal->uris()) require_printable(host_of(uri));
}

void check_block_list(const std::string& text, std::optional<net::MappingPrefix> common) {
  const auto list = parse_block_list(text, common);
  if (!accepted(list)) return;
  std::string plain;
  for (const auto& [block, prefix] : *list) {
    require(!common || prefix == *common, "a list cannot override --mapping-prefix");
    plain += fmt::format("{},{}\n", block, prefix);
  }
  require(read_back(parse_block_list(plain, {})) == *list, "a block list survives a round trip");
}

template <class T>
void check_value(std::string_view text) {
  const auto value = T::parse(text);
  if (!accepted(value)) return;
  const std::string written = value->to_string();
  require(read_back(T::parse(written)).to_string() == written, "a value survives a round trip");
}

template <class... T>
void check_values(std::string_view text) {
  (check_value<T>(text), ...);
}

void check_time(std::string_view text) {
  if (const auto seconds = io::parse_duration(text); accepted(seconds)) {
    require(read_back(io::parse_duration(fmt::format("{}s", *seconds))) == *seconds,
            "a duration survives a round trip");
  }
  // A zone can carry a time out of the years that have four digits.
  constexpr net::UnixTime year_10000 = 253'402'300'800;
  if (const auto time = io::parse_time(text); accepted(time) && *time >= 0 && *time < year_10000) {
    require(read_back(io::parse_time(io::format_time(*time))) == *time,
            "a time survives a round trip");
  }
}

void check_settings(ByteView input) {
  const auto settings = CaSettings::read(as_file(input));
  if (!accepted(settings)) return;
  const std::string text = settings->text();
  require(read_back(CaSettings::read(as_file(as_bytes(text)))).text() == text,
          "a CA's settings survive a round trip");
}

void check_slurm(const std::string& text) {
  const auto file = slurm::parse(text);
  if (!accepted(file)) return;
  const net::Overrides& all = file->overrides;
  const std::array one{as_file(as_bytes(text))};
  require(read_back(slurm::load(one)) == all, "one SLURM file overlaps with none");
  if (!all.moa_assertions.empty() || !all.roa_assertions.empty()) {
    require(!accepted(slurm::load(std::array{one[0], one[0]})), "a file overlaps with its copy");
  }
  const net::FilterIndex filters(all.moa_filters, all.roa_filters);
  for (const auto& [prefix, asn] : all.roa_filters) {
    require(prefix || asn, "no filter hides everything by accident");
    require(filters.hides(net::Roa{prefix.value_or(net::Ipv6Prefix()), 0, asn.value_or(1)}),
            "a filter hides what it names");
  }
  for (const net::Roa& roa : all.roa_assertions) {
    const bool ipv4 = roa.prefix.ipv4() != nullptr;
    const unsigned length = ipv4 ? roa.prefix.ipv4()->length() : roa.prefix.ipv6()->length();
    require(length <= roa.max_length && roa.max_length <= (ipv4 ? 32 : 128),
            "a router would take each asserted ROA");
  }
}

Bytes in_utf16(std::string_view ascii) {
  Bytes out{0xff, 0xfe};
  for (const char c : ascii) net::ByteWriter(out).u8(c).u8(0);
  return out;
}

}  // namespace

std::vector<Bytes> seeds() {
  fix_openssl_random();
  const auto uri = RsyncUri::parse("rsync://rpki.invalid/module/ta.cer").value();
  const std::string tal = Tal{.https_uris = {HttpsUri::parse("https://[::1]:443/ta.cer").value()},
                              .rsync_uris = {uri},
                              .key = lab::key(0).public_key()}
                              .text();
  std::vector<Bytes> all{bytes_of(tal), bytes_of("\xef\xbb\xbf# A remark\r\n" + tal), in_utf16(tal),
                         in_utf16("192.0.2.0/24\t2001:db8:100::/40\r\n"),
                         bytes_of(CaSettings{uri, uri.directory()}.text())};
  for (const char* text :
       {"Block;Prefix;Name\n\"192.0.2.0 / 24\";2001:db8:100::/40;\"a \"\"b\"\"\" # c\n",
        "192.0.2.0/25 198.51.100.0/24\n203.0.113.1\n", "192.0.2.0/24", "64:ff9b::/96",
        "::ffff:192.0.2.1", "[2001:db8::1]:179", "host.invalid:323", "02:00:00:00:00:01",
        "192.0.2.1-192.0.2.9", "AS64496-AS64511", "2030-01-31T12:00:00+01:00", "1900000000", "12h",
        "net_memif0,role=server,list=[1,2]", "3B:00.0", "2.25.1173", "rsync://host/module/a",
        "https://host:8443/a?b"}) {
    all.push_back(bytes_of(text));
  }
  all.push_back(bytes_of(R"({"slurmVersion":2,"validationOutputFilters":{
    "prefixFilters":[{"prefix":"192.0.2.0/24","asn":1},{"asn":2,"comment":"\u00e9"}],
    "bgpsecFilters":[{"SKI":"Zm9v"}],"aspaFilters":[{"customerAsn":1}],
    "moaFilters":[{"prefix":"10.0.0.0/8"},{"mappingPrefix":"3fff::/20"}]},
    "locallyAddedAssertions":{
    "prefixAssertions":[{"prefix":"2001:db8::/32","asn":1,"maxPrefixLength":48}],
    "bgpsecAssertions":[{"asn":1,"SKI":"Zm9v","routerPublicKey":"YmFy"}],
    "moaAssertions":[{"prefix":"10.0.0.0/9","mappingPrefix":"3fff::/32"}]}})"));
  return all;
}

void check(ByteView input) {
  const std::string text = net::clean_text(as_text(input));
  require(!text.contains('\r'), "clean text has one kind of line end");
  check_tal(text);
  check_block_list(text, {});
  check_block_list(text, net::MappingPrefix::parse("2001:db8:100::/40").value());
  if (text.contains('{')) check_settings(input);
  if (text.contains('{')) check_slurm(text);
  if (input.size() > longest_value) return;
  check_values<net::IpAddress, net::IpPrefix, net::MappingPrefix, net::Endpoint, net::MacAddress,
               Range, RsyncUri, HttpsUri, dataplane::DeviceString>(as_text(input));
  check_time(as_text(input));
  accepted(parse_oid(as_text(input)));
}

}  // namespace fourmap::fuzz
