#include "validation/sign/ca.hpp"

#include <algorithm>
#include <thread>

#include "net/try.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/objects/manifest.hpp"

namespace fourmap::validation {
namespace {

constexpr net::UnixTime clock_slack = 300;
constexpr std::string_view fixed_mark = "-fixed";
constexpr std::size_t largest_file = 8 << 20;

bool is_due(const Certificate& certificate, net::UnixTime lifetime) {
  return certificate.not_after - io::clock_time() < lifetime / 3;
}

}  // namespace

Period period_of(net::UnixTime lifetime) {
  const net::UnixTime now = io::clock_time();
  return {now - clock_slack, now + lifetime};
}

bool Ca::Product::is_fixed() const { return name.contains(fixed_mark); }

Result<Ca> Ca::load(const Path& directory) {
  std::error_code error;
  if (!std::filesystem::exists(directory / ca_file::settings, error) && !error) {
    return fail("{} is not a CA: it has no {}; `fourmap-rpki ca init` makes one",
                io::shown(directory), ca_file::settings);
  }
  Ca ca;
  ca.directory_ = directory;
  ca.lock_ = TRY(io::lock_directory(directory, io::WhenHeld::wait));
  ca.settings_ = TRY(CaSettings::read(directory / ca_file::settings));
  ca.certificate_der_ = TRY(io::read_file(directory / ca_file::certificate, largest_file));
  ca.certificate_ = TRY(within(ca_file::certificate, Certificate::parse(ca.certificate_der_)));
  const net::Bytes key = TRY(io::read_file(directory / ca_file::key, largest_file));
  ca.signer_ = {TRY(within(ca_file::key, PrivateKey::parse(key))), ca.certificate_.subject,
                ca.settings_.certificate_uri, ca.certificate_.publication};
  if (ca.signer_.key.public_key().info() != ca.certificate_.key.info()) {
    return fail("{} is not the key of {}", ca_file::key, ca_file::certificate);
  }
  TRY(ca.load_issued());
  return ca;
}

Result<> Ca::load_issued() {
  files_ = TRY(read_bundle(directory_ / ca_file::issued));
  if (files_.empty()) return {};
  const auto stored = files_.find(signer_.crl_name());
  if (stored == files_.end()) return fail("{} belongs to another CA", ca_file::issued);
  const Crl crl = TRY(Crl::parse(stored->second));
  revoked_ = crl.revoked;
  number_ = net::load<std::uint64_t>(crl.number.data() + crl.number.size() - sizeof number_);
  period_ = {crl.this_update, crl.next_update};
  return {};
}

Path Ca::published(std::string_view name) const {
  const Path point = signer_.publication.repository.path();
  return (directory_ / settings_.publisher / "repository" / point / name).lexically_normal();
}

Result<> Ca::check_holds(const Range& range) const {
  const Resources& held = certificate_.resources;
  if (held.contains(range)) return {};
  if (held.inherits(range.family)) {
    return fail("cannot tell whether the CA holds {}: its certificate inherits", range);
  }
  return fail("{} is outside the CA's resources ({})", range,
              net::printable(fmt::format("{}", fmt::join(held.to_strings(), ", "))));
}

Result<Ca::Product> Ca::product(const std::string& name) const {
  const auto file = files_.find(name);
  if (file == files_.end()) return fail("the CA has issued no {}", net::printable(name));
  if (name.ends_with(".cer")) {
    return Product{name, {.certificate = TRY(within(name, Certificate::parse(file->second)))}};
  }
  return Product{name, TRY(within(name, SignedObject::parse(file->second)))};
}

Result<std::vector<Ca::Product>> Ca::products(std::string_view extension) const {
  std::vector<Product> out;
  for (const auto& [name, contents] : files_) {
    if (name.ends_with(extension)) out.push_back(TRY(product(name)));
  }
  return out;
}

std::vector<std::string> Ca::sign(const std::vector<SigningRequest>& requests) {
  std::vector<std::string> names(requests.size());
  std::vector<net::Bytes> objects(requests.size());
  TaskPool pool(0);
  for (std::size_t i = 0; i < requests.size(); ++i) {
    pool.add([&, i] {
      const SigningRequest& request = requests[i];
      const PrivateKey key = PrivateKey::generate_one_time();
      names[i] = fmt::format("{}{}{}", to_hex(key.public_key().id()),
                             request.lifetime ? fixed_mark : "", request.extension);
      objects[i] = signer_.sign({names[i], request.content_type, request.content, request.resources,
                                 period_of(request.lifetime.value_or(product_lifetime))},
                                key);
    });
  }
  pool.wait();
  for (std::size_t i = 0; i < requests.size(); ++i) files_[names[i]] = std::move(objects[i]);
  return names;
}

std::pair<net::Bytes, RsyncUri> Ca::certify(const PublicKey& key, const Resources& resources,
                                            const PublicationUris& publication) {
  const std::string name = to_hex(key.id()) + ".cer";
  files_[name] = signer_.certify({key, resources, publication, period_of(product_lifetime)});
  return {files_[name], signer_.publication.repository / name};
}

Result<> Ca::revoke(const std::string& name) {
  revoked_.push_back({TRY(product(name)).object.certificate.serial, period_of(0).from});
  files_.erase(name);
  return {};
}

Result<std::size_t> Ca::renew(bool all) {
  std::size_t certificates = 0;
  if (is_anchor() && (all || is_due(certificate_, anchor_lifetime))) {
    certificate_der_ = signer_.certify({certificate_.key, certificate_.resources,
                                        certificate_.publication, period_of(anchor_lifetime)});
    certificate_ = TRY(Certificate::parse(certificate_der_));
    TRY(io::replace_file(directory_ / ca_file::certificate, certificate_der_));
    ++certificates;
  }
  std::vector<SigningRequest> requests;
  for (const std::string_view extension : {".cer", ".moa", ".roa"}) {
    for (const Product& old : TRY(products(extension))) {
      const Certificate& was = old.object.certificate;
      if (old.is_fixed() && was.not_after < io::clock_time()) files_.erase(old.name);
      if (old.is_fixed() || !(all || is_due(was, product_lifetime))) continue;
      TRY(revoke(old.name));
      if (extension == ".cer") {
        certify(was.key, was.resources, was.publication);
        ++certificates;
      } else {
        requests.push_back({extension, old.object.content_type, old.object.content, was.resources});
      }
    }
  }
  return certificates + sign(requests).size();
}

Result<> Ca::commit() {
  const std::string manifest(signer_.publication.manifest.file_name());
  if (files_.contains(manifest)) TRY(revoke(manifest));
  // An entry stays until a CRL from after its expiry has listed it (RFC 5280 section 3.3).
  std::erase_if(revoked_, [&](const Revocation& r) { return expiry_in(r.serial) < period_.from; });

  // Each manifest must be later than the one before (RFC 9286 section 4.2.1).
  Period next = period_of(settings_.manifest_lifetime);
  next.from = std::max(next.from, period_.from + 1);
  if (next.from > io::clock_time() + 1) {
    return fail("the clock is behind the last manifest, of {}", io::format_time(period_.from));
  }
  if (next.from > io::clock_time()) std::this_thread::sleep_for(std::chrono::seconds(1));
  period_ = next;
  // Numbers follow the clock, so that they still grow after a backup has been restored.
  number_ = std::max(number_ + 1, static_cast<std::uint64_t>(io::clock_time()));

  files_[signer_.crl_name()] = signer_.crl(number_, period_, revoked_);
  net::Bytes list = signer_.manifest(number_, period_, files_, PrivateKey::generate_one_time());
  files_[manifest] = std::move(list);
  TRY(io::replace_file(directory_ / ca_file::issued, encode_bundle(files_)));
  auto publisher = Publisher::open(directory_ / settings_.publisher);
  TRY(within("the change is stored, but not published until `ca renew` succeeds",
             publisher ? publish(*publisher) : std::unexpected(publisher.error())));
  return {};
}

Result<bool> Ca::publish(Publisher& publisher) const {
  const PublicationUris& uris = signer_.publication;
  bool changed = TRY(publisher.publish_point(uris.repository, files_, period_.from));
  if (is_anchor()) {
    changed |= TRY(
        publisher.publish_anchor(settings_.certificate_uri, uris.notification, certificate_der_));
  }
  if (!uris.notification.empty()) changed |= TRY(publisher.publish_rrdp(uris.notification));
  return changed;
}

}  // namespace fourmap::validation
