#include "validation/sign/ca_setup.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/objects/tal.hpp"
#include "validation/sign/crash_safety.hpp"
#include "validation/sign/identity.hpp"
#include "validation/sign/key_file.hpp"

namespace fourmap::validation {
namespace {

namespace fs = std::filesystem;

/// For a repository that is only read from disk. No such host can exist (RFC 6761 section 6.4).
constexpr std::string_view unserved_uri = "rsync://fourmap.invalid/repository/";
constexpr std::size_t largest_input = 8 << 20;

/// A new CA's first file is an empty bundle, and its last the settings. Files between the two are
/// therefore ours, and their key has published nothing here.
bool has_unfinished_setup(const Path& directory) {
  std::error_code ignored;
  return !fs::exists(directory / ca_file::settings, ignored) &&
         read_bundle(directory / ca_file::issued) == Bundle{};
}

Result<> check_no_ca_in(const Path& directory) {
  if (has_unfinished_setup(directory)) return {};
  for (const auto name : ca_file::all) {
    std::error_code ignored;
    if (fs::exists(directory / name, ignored)) {
      return fail("{} already exists; a new CA needs a directory of its own",
                  io::shown(directory / name));
    }
  }
  return {};
}

/// A setup that is tried again may find the CA of the first try, which it finishes and refuses.
Result<> recover_or_check_no_ca_in(const Path& directory, const Path& parent = {}) {
  std::error_code ignored;
  if (fs::exists(directory / ca_file::settings, ignored)) {
    std::optional<Ca> first = TRY(Ca::open(directory));
    if (first->is_delegated()) return check_no_ca_in(directory);
    const net::Bytes certificate = first->certificate_der();
    first.reset();
    // Release 0.1.0 wrote no `ca_file::pending_parent`, so only this command names the parent.
    if (!parent.empty() && TRY(TRY(Ca::open(parent)).commit_child(certificate))) {
      log::warning("finished the interrupted setup of {}", io::shown(directory));
    }
  }
  return check_no_ca_in(directory);
}

Path relative_to(const Path& directory, const Path& path) {
  return fs::relative(fs::absolute(path), fs::absolute(directory));
}

Result<> write_tal(const Path& directory, const Certificate& anchor, const RsyncUri& uri) {
  Tal tal{.rsync_uris = {uri}, .key = anchor.key};
  if (!anchor.publication.notification.empty()) {
    tal.https_uris.push_back(TRY(beside(anchor.publication.notification, uri.file_name())));
  }
  return io::replace_file(directory / ca_file::tal, as_bytes(tal.text()));
}

Result<Ca> write_new_ca(const Path& directory, const KeyFile& key, net::ByteView der,
                        const CaSettings& settings, const Path& parent = {}) {
  const Certificate certificate = TRY(Certificate::parse(der));
  TRY(make_flushed_directories(directory));
  {
    const io::Fd lock = TRY(io::lock_directory(directory, io::WhenHeld::wait));
    TRY(check_no_ca_in(directory));
    // Not every CA has these, so an unfinished setup's would stay.
    for (const auto name : {ca_file::tal, ca_file::pending_parent}) io::discard(directory / name);
    TRY(io::replace_file(directory / ca_file::issued, encode_bundle({})));
    TRY(key.write(directory / ca_file::key));
    TRY(io::replace_file(directory / ca_file::certificate, der));
    if (certificate.issuer_uri.empty()) {
      TRY(write_tal(directory, certificate, settings.certificate_uri));
    }
    if (!parent.empty()) {
      TRY(io::replace_file(directory / ca_file::pending_parent,
                           as_bytes(relative_to(directory, parent).native())));
    }
    TRY(io::replace_file(directory / ca_file::settings, as_bytes(settings.text())));
  }
  // From here on the CA exists, and whichever command comes first does the rest.
  Ca ca = TRY(Ca::load(directory));
  TRY(ca.recover());
  return ca;
}

/// Named after the key, so that any number of CAs can share a server.
PublicationUris point_for(const PublicKey& key, const RsyncUri& base,
                          const HttpsUri& notification) {
  const std::string id = to_hex(key.id());
  return {(base / id).as_directory(), base / id / (id + ".mft"), notification};
}

Result<Ca> create_anchor(const Path& directory, const NewCa& request) {
  const KeyFile made = TRY(KeyFile::generate(request.token));
  const PublicKey& id = made.key.public_key();
  const RsyncUri base =
      request.rsync_uri.empty() ? TRY(RsyncUri::parse(unserved_uri)) : request.rsync_uri;
  const Signer signer{made.key, name_for(id), base / (to_hex(id.id()) + ".cer"),
                      point_for(id, base, request.notification)};
  const net::Bytes certificate =
      signer.certify({id, request.resources, signer.publication, period_of(anchor_lifetime)});
  return write_new_ca(directory, made, certificate,
                      {signer.certificate_uri, base, ".", request.manifest_lifetime});
}

Result<Ca> create_child(const Path& directory, const NewCa& request) {
  std::optional<Ca> parent = TRY(Ca::open(request.parent));
  if (parent->is_delegated()) {
    return fail("the children of a delegated CA are delegated too; see `ca add-child`");
  }
  for (const Range& range : request.resources.ranges()) TRY(parent->check_holds(range));
  CaSettings settings{.base_uri = request.rsync_uri,
                      .manifest_lifetime = request.manifest_lifetime};
  HttpsUri notification = request.notification;
  if (request.rsync_uri.empty()) {
    if (!notification.empty())
      return fail("a child with an RRDP URI of its own needs an rsync URI too");
    notification = parent->certificate().publication.notification;
    settings.base_uri = parent->settings().base_uri;
    settings.publisher = relative_to(directory, request.parent / parent->settings().publisher);
  }
  const KeyFile made = TRY(KeyFile::generate(request.token));
  const PublicKey& key = made.key.public_key();
  CaInstance& issuer = parent->instances().front();
  const std::string name =
      issuer.certify(key, request.resources, point_for(key, settings.base_uri, notification));
  const net::Bytes certificate = issuer.files.at(name);
  settings.certificate_uri = issuer.signer.publication.repository / name;
  parent.reset();  // The child locks it again, to have the certificate committed.
  return write_new_ca(directory, made, certificate, settings, request.parent);
}

/// The DER inside a PEM file; any other file as it is.
Result<net::Bytes> without_armour(net::Bytes file) {
  constexpr std::string_view begin = "-----BEGIN CERTIFICATE-----";
  const std::string text = net::clean_text(as_text(file));
  const std::size_t start = text.find(begin);
  if (start == std::string::npos) return file;
  const std::string_view rest = std::string_view(text).substr(start + begin.size());
  return from_base64(rest.substr(0, rest.find('-')));
}

}  // namespace

Result<Ca> create_ca(const Path& directory, const NewCa& request) {
  if (request.resources.ranges().empty()) return fail("a CA needs resources");
  TRY(recover_or_check_no_ca_in(directory, request.parent));
  return request.parent.empty() ? create_anchor(directory, request)
                                : create_child(directory, request);
}

Result<Ca> import_ca(const Path& directory, const ExistingCa& request) {
  const std::string key_place = io::shown(request.key);
  const std::string place = io::shown(request.certificate);
  const net::Bytes key_file = TRY(io::read_input(request.key, largest_input));
  const PrivateKey key = TRY(within(key_place, PrivateKey::parse(key_file)));
  const net::Bytes der =
      TRY(within(place, without_armour(TRY(io::read_input(request.certificate, largest_input)))));
  const Certificate certificate = TRY(within(place, Certificate::parse(der)));
  if (certificate.kind != Certificate::Kind::ca) return fail("{} is no CA certificate", place);
  if (certificate.key.info() != key.public_key().info()) {
    return fail("{} is not the key of {}", key_place, place);
  }
  if (certificate.not_after < io::clock_time()) {
    return fail("{} expired at {}", place, io::format_time(certificate.not_after));
  }
  TRY(recover_or_check_no_ca_in(directory));
  return write_new_ca(directory, {key}, der,
                      {request.certificate_uri, certificate.publication.repository, ".",
                       request.manifest_lifetime});
}

Result<> create_delegated_ca(const Path& directory, const CaSettings& settings,
                             const std::optional<Token>& token) {
  TRY(make_flushed_directories(directory));
  const io::Fd lock = TRY(io::lock_directory(directory, io::WhenHeld::wait));
  TRY(check_no_ca_in(directory));
  TRY(io::replace_file(directory / ca_file::issued, encode_bundle({})));
  TRY(Identity::create(directory, token));
  return io::replace_file(directory / ca_file::settings, as_bytes(settings.text()));
}

}  // namespace fourmap::validation
