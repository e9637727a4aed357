#include "validation/publication_point.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

Result<std::string> crl_name(const Manifest& manifest) {
  const auto is_crl = [](const Manifest::Entry& file) { return file.name.ends_with(".crl"); };
  const auto count = std::ranges::count_if(manifest.files, is_crl);
  if (count != 1) return fail("the manifest must list one CRL, not {}", count);
  return std::ranges::find_if(manifest.files, is_crl)->name;
}

Result<> read_listed(PublicationPoint& point, const FileReader& read, const Limits& limits) {
  std::size_t total = 0;
  for (const auto& [name, hash] : point.manifest.files) {
    auto contents = read(name);
    if (!contents) return fail("the manifest lists {}, but: {}", name, contents.error());
    if (sha256(*contents) != hash) return fail("{} differs from its hash in the manifest", name);
    total += contents->size();
    if (total > limits.point_bytes) {
      return fail("its files exceed the limit of {} bytes", limits.point_bytes);
    }
    point.files.emplace(name, *std::move(contents));
  }
  return {};
}

}  // namespace

Result<PublicationPoint> load_point(const AuthorityPtr& authority, const FileReader& read,
                                    const Limits& limits, std::optional<net::UnixTime> at) {
  const PublicationUris& uris = authority->certificate().publication;
  const std::string name(uris.manifest.file_name());
  PublicationPoint point{.issuer = {.authority = authority}};
  const SignedObject object = TRY(SignedObject::parse(point.files[name] = TRY(read(name))));
  const net::UnixTime now = point.validated_at = at.value_or(io::clock_time());
  const Certificate& certificate = object.certificate;
  point.manifest = TRY(Manifest::parse(object));
  TRY(check_current(point.manifest.this_update, point.manifest.next_update, now));
  Issuer& issuer = point.issuer;
  TRY(check_issued(certificate, issuer, now));
  if (certificate.object_uri != uris.manifest) {
    return fail("the manifest was signed for another place, {}", certificate.object_uri);
  }

  const std::string crl = TRY(crl_name(point.manifest));
  TRY(read_listed(point, read, limits));
  issuer.crl = TRY(within(crl, accept_crl(point.files.at(crl), issuer, now)));
  issuer.crl_uri = uris.repository / crl;
  TRY(check_not_revoked(certificate, issuer));
  TRY(object.expect_signing_time());

  point.manifest_link = {uris.manifest.to_string(),
                         std::min(point.manifest.next_update, certificate.not_after)};
  point.crl_link = {issuer.crl_uri.to_string(), issuer.crl.next_update};
  return point;
}

Result<> check_newer(const PublicationPoint& point, net::ByteView earlier) {
  const auto object = SignedObject::parse(earlier);
  const auto known = object ? Manifest::parse(*object) : std::unexpected(object.error());
  if (!known) return {};
  if (point.manifest.number <= known->number || point.manifest.this_update < known->this_update) {
    return fail("manifest number {} is not newer than number {}, which was seen before",
                to_decimal(point.manifest.number), to_decimal(known->number));
  }
  return {};
}

}  // namespace fourmap::validation
