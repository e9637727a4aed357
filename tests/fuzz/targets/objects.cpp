// RPKI objects. Each input is read as a certificate, a CRL and a signed object, and as the content
// of a MOA, a ROA and a manifest, which a signature would otherwise shield from change.
#include "tests/fuzz/fixed_random.hpp"

#include <set>

#include "io/time.hpp"
#include "net/provisional.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/validation/lab_ca.hpp"
#include "validation/objects/manifest.hpp"

namespace fourmap::fuzz {
namespace {

using namespace validation;

constexpr std::string_view moa_type = net::provisional::moa_content_type;
constexpr Period period{1'700'000'000, 2'600'000'000};

const Resources& held() {
  static const Resources all = lab::resources("128.0.0.0/1,2000::/3");
  return all;
}

SignedObject wrapped(std::string_view type, ByteView content, const Resources& resources) {
  return {std::string(type), {content.begin(), content.end()}, {.resources = resources}};
}

void check_moa(ByteView content) {
  const auto moa = Moa::parse(wrapped(moa_type, content, held()), moa_type, true);
  const bool of_profile = moa && moa->shape == Moa::Shape::profile;
  require(accepted(Moa::parse(wrapped(moa_type, content, held()), moa_type)) == of_profile,
          "the other shape needs its option");
  if (!accepted(moa)) return;
  require(std::ranges::equal(moa->content(), content) == of_profile, "a MOA has one encoding");
  require(read_back(Moa::parse_content(moa->content())).content() == moa->content(),
          "a MOA survives a round trip");
  require(!moa->resources(false).first_outside(held()), "a MOA's blocks are its signer's");
  require(!Roa::parse(wrapped(Roa::content_type, content, held())), "no ROA passes for a MOA");
}

void check_roa(ByteView content) {
  const auto roa = Roa::parse(wrapped(Roa::content_type, content, held()));
  if (!accepted(roa)) return;
  require(!roa->resources().first_outside(held()), "a ROA's prefixes are its signer's");
  const Roa again = read_back(Roa::parse(wrapped(Roa::content_type, roa->content(), held())));
  const auto set_of = [](const Roa& r) { return std::set(r.payloads.begin(), r.payloads.end()); };
  require(set_of(again) == set_of(*roa), "a ROA survives a round trip");
}

void check_manifest(ByteView content) {
  const auto manifest = Manifest::parse(wrapped(Manifest::content_type, content, {}));
  if (!accepted(manifest)) return;
  for (const auto& [name, hash] : manifest->files) {
    require_printable(name);
    require(!name.contains('/') && !name.starts_with('.'), "a manifest names only its own files");
  }
  // The files are sorted, so only their order may differ.
  const Bytes sorted = manifest->content();
  require(std::ranges::is_permutation(sorted, content), "a manifest has one encoding");
  require(
      read_back(Manifest::parse(wrapped(Manifest::content_type, sorted, {}))).content() == sorted,
      "a manifest survives a round trip");
}

void check_certificate(const Certificate& certificate) {
  for (const Name& name : {certificate.issuer, certificate.subject})
    require_printable(name.text + ' ');
  require_printable(to_decimal(certificate.serial) + io::format_time(certificate.not_after));
  const auto& ranges = certificate.resources.ranges();
  require(Resources(ranges).ranges() == ranges, "resources are sorted and merged");
  for (const Range& range : ranges) {
    require(read_back(Range::parse(range.to_string())) == range, "a range survives a round trip");
  }
  if (certificate.kind != Certificate::Kind::ca) return;
  require(certificate.publication.manifest.directory() == certificate.publication.repository,
          "a CA's manifest lies in its repository");
}

void check_crl(const Crl& crl) {
  for (const Revocation& revocation : crl.revoked) {
    require(crl.find(revocation.serial) != nullptr, "each revoked serial is found");
  }
}

}  // namespace

std::vector<Bytes> seeds() {
  fix_openssl_random();
  const PrivateKey own = lab::key(0), other = lab::key(1);
  const auto point = RsyncUri::parse("rsync://rpki.invalid/module/ca/").value();
  const PublicationUris uris{point, point / "ca.mft",
                             HttpsUri::parse("https://a.invalid/n").value()};
  const Signer signer{own, name_for(own.public_key()), point.module() / "ta.cer", uris};
  const auto mapping = [](const char* prefix, const char* block) {
    return Moa::Mapping{
        net::MappingPrefix::parse(prefix).value(),
        {net::Ipv4Prefix::parse(block).value(), net::Ipv4Prefix::parse("203.0.113.7/32").value()}};
  };
  const Moa moa{
      {mapping("2001:db8:100::/40", "192.0.2.0/24"), mapping("64:ff9b::/96", "128.0.0.0/1")}};
  const Roa roa{{{net::IpPrefix::parse("192.0.2.0/23").value(), 24, 64496},
                 {net::IpPrefix::parse("2001:db8::/32").value(), 32, 64496}}};
  const Bytes manifest = signer.manifest(1, period, {{"a.moa", {}}, {"ca.crl", {}}}, other);
  const Bytes signed_moa =
      signer.sign({"a.moa", moa_type, moa.content(), moa.resources(true), period}, other);
  const auto listed = lab::resources("192.0.2.1-192.0.2.9,2001:db8::/32,AS1,AS64496-AS64511");
  const Bytes rpstir2_moa{0x30, 0x13, 2,    1,    0, 0x30, 0x0e, 3, 5,   0,  0x20,
                          0x01, 0x0d, 0xb8, 0x30, 5, 3,    3,    0, 192, 168};
  return {moa.content(),
          rpstir2_moa,
          roa.content(),
          SignedObject::parse(manifest).value().content,
          manifest,
          signed_moa,
          signer.certify({own.public_key(), listed, uris, period}),
          signer.certify({other.public_key(), Resources::all_inherited(), uris, period}),
          signer.crl(2, period, {{long_number(9), period.from}, {long_number(300), period.until}})};
}

void check(ByteView input) {
  check_moa(input);
  check_roa(input);
  check_manifest(input);
  if (const auto read = Certificate::parse(input); accepted(read)) check_certificate(*read);
  if (const auto read = Crl::parse(input); accepted(read)) check_crl(*read);
  if (const auto read = SignedObject::parse(input); accepted(read)) {
    require_printable(read->content_type);
    check_certificate(read->certificate);
  }
}

}  // namespace fourmap::fuzz
