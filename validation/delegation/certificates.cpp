#include "validation/delegation/certificates.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/children.hpp"
#include "validation/sign/authorise.hpp"

namespace fourmap::validation::delegation {
namespace {

using protocol::ResourceClass;

/// Null if the class lists none for the key. Of several, the one that lasts longest.
Result<const protocol::IssuedCertificate*> listed_for(const CaInstance& instance,
                                                      const ResourceClass& given) {
  const protocol::IssuedCertificate* best = nullptr;
  net::UnixTime longest = 0;
  for (const auto& each : given.certificates) {
    const auto certificate = Certificate::parse(each.der);
    // Other software may have had keys under this handle, and with other habits.
    if (!certificate || certificate->key_id != instance.key_id()) continue;
    if (certificate->kind != Certificate::Kind::ca ||
        certificate->publication.manifest != instance.signer.publication.manifest) {
      return fail("{} is no CA certificate for {}", each.uri, instance.signer.publication.manifest);
    }
    if (certificate->not_after > longest) best = &each;
    longest = std::max(longest, certificate->not_after);
  }
  return best;
}

Result<> take_certificate(Ca& ca, CaInstance& instance, const protocol::IssuedCertificate& issued) {
  const Signer before = instance.signer;
  TRY(instance.set_certificate(issued.der, issued.uri));
  if (before.name == instance.signer.name && before.certificate_uri == issued.uri) return {};
  // All that the key has issued names its old certificate.
  if (instance.signs()) TRY(ca.copy_to_withdrawn(instance));
  for (const std::string& name : instance.product_names()) {
    if (!name.ends_with(".cer")) TRY(instance.revoke(name));
  }
  return reissue_children(instance, instance);
}

void log_withdrawals(const std::set<std::string>& before, const std::set<std::string>& after) {
  for (const std::string& payload : after) {
    if (!before.contains(payload))
      log::warning("withdrew {}: the parent no longer grants it", payload);
  }
  for (const std::string& payload : before) {
    if (!after.contains(payload)) log::info("signed {} again: the parent grants it", payload);
  }
}

}  // namespace

Result<> change_certificates(const Path& directory,
                             const std::function<Result<bool>(Ca&)>& change) {
  Ca ca = TRY(Ca::open(directory));
  const std::set<std::string> before = TRY(withdrawn_payloads(ca));
  if (!TRY(change(ca))) return {};
  TRY(refit(ca));
  TRY(refit_children(ca));
  TRY(ca.commit());
  log_withdrawals(before, TRY(withdrawn_payloads(ca)));
  return {};
}

Result<bool> follow_classes(Ca& ca, const std::vector<ResourceClass>& classes,
                            const protocol::RepositoryResponse& repository) {
  bool changed = TRY(drop_instances(ca, [&](const CaInstance& instance) {
    const auto found = std::ranges::find(classes, instance.class_name, &ResourceClass::name);
    return found == classes.end() || found->resources.ranges().empty();
  }));
  for (const ResourceClass& given : classes) {
    if (given.resources.ranges().empty()) continue;
    if (ca.instance(given.name) == nullptr) {
      // A class's name is any text, so its directory has a digest of that.
      const std::string directory = to_hex(sha1(as_bytes(given.name))).substr(0, 8);
      TRY(ca.add_instance(given.name, repository.sia_base / directory, repository.notification));
      changed = true;
    }
    changed |= TRY(take_certificates(ca, given));
  }
  return changed;
}

Result<bool> take_certificates(Ca& ca, const ResourceClass& given) {
  bool changed = false;
  for (CaInstance& instance : ca.instances()) {
    if (instance.class_name != given.name) continue;
    const auto* issued = TRY(listed_for(instance, given));
    if (issued == nullptr || (issued->der == instance.certificate_der &&
                              issued->uri == instance.signer.certificate_uri)) {
      continue;
    }
    TRY(take_certificate(ca, instance, *issued));
    const auto held = instance.certificate.resources.to_strings();
    log::info("the key {} is certified until {} for {}", to_hex(instance.key_id()),
              io::format_time(instance.certificate.not_after),
              net::printable(fmt::format("{}", fmt::join(held, ", "))));
    changed = true;
  }
  return changed;
}

Result<bool> drop_instances(Ca& ca, const std::function<bool(const CaInstance&)>& which) {
  for (const CaInstance& instance : ca.instances()) {
    if (which(instance) && instance.signs()) TRY(ca.copy_to_withdrawn(instance));
  }
  return ca.instances().remove_if(which) > 0;
}

bool needs_certificate(const CaInstance& instance, const ResourceClass& given) {
  constexpr net::UnixTime month = 30 * io::day;
  if (instance.role == CaInstance::Role::retiring) return false;
  const auto listed = listed_for(instance, given);
  if (!listed || *listed == nullptr) return true;
  const Certificate& held = instance.certificate;
  const net::UnixTime left = held.not_after - io::clock_time();
  return held.resources.ranges() != given.resources.ranges() ||
         given.not_after - held.not_after > std::clamp<net::UnixTime>(left / 4, 0, month);
}

Result<> reissue_children(CaInstance& from, CaInstance& to) {
  for (const std::string& name : from.product_names()) {
    if (!name.ends_with(".cer")) continue;
    const Certificate was = TRY(from.object(name)).certificate;
    TRY(from.revoke(name));
    to.certify(was.key, was.resources, was.publication);
  }
  return {};
}

}  // namespace fourmap::validation::delegation
