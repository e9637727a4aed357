#include "validation/delegation/rollover.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/certificates.hpp"

namespace fourmap::validation::delegation {

using Role = CaInstance::Role;

Result<> start_rollover(Ca& ca, net::UnixTime staging) {
  if (!ca.is_delegated()) return fail("only a delegated CA can roll its key");
  std::vector<const CaInstance*> current;
  for (const CaInstance& each : ca.instances()) {
    if (each.role != Role::current) return fail("a rollover is under way; `ca status` shows it");
    if (each.signs()) current.push_back(&each);
  }
  if (current.empty()) return fail("the CA has no certificate yet");
  for (const CaInstance* each : current) {
    const PublicationUris& uris = each->signer.publication;
    CaInstance& added = *TRY(ca.add_instance(each->class_name, uris.repository, uris.notification));
    added.role = Role::staged;
    added.role_duration = staging;
  }
  return ca.store();
}

Result<> start_periods(Ca& ca) {
  bool changed = false;
  for (CaInstance& each : ca.instances()) {
    if (each.role == Role::current || !each.is_certified() || each.role_ends) continue;
    each.role_ends = io::clock_time() + each.role_duration;
    changed = true;
  }
  return changed ? ca.store() : Result<>{};
}

bool period_is_over(const CaInstance& instance) {
  return instance.role_ends && *instance.role_ends <= io::clock_time();
}

Result<bool> activate_staged(Ca& ca) {
  bool changed = false;
  for (CaInstance& staged : ca.instances()) {
    if (staged.role != Role::staged || !period_is_over(staged)) continue;
    if (CaInstance* old = ca.instance(staged.class_name)) {
      if (const auto lacks =
              old->certificate.resources.first_outside(staged.certificate.resources)) {
        return fail("the rollover waits: the new key's certificate lacks {}", *lacks);
      }
      TRY(ca.copy_to_withdrawn(*old));
      TRY(reissue_children(*old, staged));
      old->role = Role::retiring;
      old->role_duration = std::min(staged.role_duration, longest_overlap);
    }
    staged.role = Role::current;
    staged.role_ends.reset();
    log::info("the new key {} takes over", to_hex(staged.key_id()));
    changed = true;
  }
  return changed;
}

}  // namespace fourmap::validation::delegation
