#include "validation/sign/ca_instance.hpp"

#include <algorithm>
#include <thread>

#include "net/try.hpp"

namespace fourmap::validation {

Period period_of(net::UnixTime lifetime) {
  constexpr net::UnixTime clock_slack = 300;
  const net::UnixTime now = io::clock_time();
  return {now - clock_slack, now + lifetime};
}

Result<> CaInstance::set_certificate(net::Bytes der, const RsyncUri& uri) {
  Certificate parsed = TRY(Certificate::parse(der));
  if (parsed.key.info() != signer.key.public_key().info()) return fail("it is for another key");
  certificate = std::move(parsed);
  certificate_der = std::move(der);
  signer.name = certificate.subject;
  signer.certificate_uri = uri;
  return {};
}

Result<> CaInstance::set_files(Bundle stored) {
  files = std::move(stored);
  if (files.empty()) return {};
  const auto found = files.find(signer.crl_name());
  if (found == files.end()) return fail("it belongs to another CA");
  const Crl crl = TRY(Crl::parse(found->second));
  revoked = crl.revoked;
  number = net::load<std::uint64_t>(crl.number.data() + crl.number.size() - sizeof number);
  period = {crl.this_update, crl.next_update};
  return {};
}

Result<SignedObject> CaInstance::object(const std::string& name) const {
  const net::Bytes& file = files.at(name);
  if (!name.ends_with(".cer")) return within(name, SignedObject::parse(file));
  return SignedObject{.certificate = TRY(within(name, Certificate::parse(file)))};
}

std::string CaInstance::certify(const PublicKey& key, const Resources& resources,
                                const PublicationUris& publication) {
  std::string name = to_hex(key.id()) + ".cer";
  files[name] = signer.certify({key, resources, publication, period_of(product_lifetime)});
  return name;
}

Result<> CaInstance::revoke(const std::string& name) {
  revoked.push_back({TRY(object(name)).certificate.serial, period_of(0).from});
  files.erase(name);
  return {};
}

std::vector<std::string> CaInstance::product_names() const {
  std::vector<std::string> names;
  for (const auto& [name, contents] : files) {
    if (!name.ends_with(".mft") && !name.ends_with(".crl")) names.push_back(name);
  }
  return names;
}

Result<> CaInstance::issue_manifest_and_crl(net::UnixTime lifetime) {
  const std::string manifest(signer.publication.manifest.file_name());
  if (files.contains(manifest)) TRY(revoke(manifest));
  // An entry stays until a CRL from after its expiry has listed it (RFC 5280 section 3.3).
  std::erase_if(revoked, [&](const Revocation& r) { return expiry_in(r.serial) < period.from; });

  // Each manifest must be later than the one before (RFC 9286 section 4.2.1).
  Period next = period_of(lifetime);
  next.from = std::max(next.from, period.from + 1);
  if (next.from > io::clock_time() + 1) {
    return fail("the clock is behind the last manifest, of {}", io::format_time(period.from));
  }
  if (next.from > io::clock_time()) std::this_thread::sleep_for(std::chrono::seconds(1));
  period = next;
  // Numbers follow the clock, so that they still grow after a backup has been restored.
  number = std::max(number + 1, static_cast<std::uint64_t>(io::clock_time()));

  files[signer.crl_name()] = signer.crl(number, period, revoked);
  net::Bytes list = signer.manifest(number, period, files, PrivateKey::generate_one_time());
  files[manifest] = std::move(list);
  return {};
}

}  // namespace fourmap::validation
