#include "validation/delegation/upkeep.hpp"

#include "net/try.hpp"
#include "validation/delegation/contacts.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/sign/authorise.hpp"

namespace fourmap::validation::delegation {

Result<net::UnixTime> renew_if_due(const Path& directory) {
  Ca ca = TRY(Ca::open(directory));
  const net::UnixTime lifetime = ca.settings().manifest_lifetime;
  // Early, so that most of a manifest's life is left to outlast a fault.
  const net::UnixTime age = std::clamp<net::UnixTime>(lifetime / 4, 1, io::day / 4);
  const auto due = [&] {
    return ca.next_update() == 0 ? io::clock_time() + age : ca.next_update() - lifetime + age;
  };
  const bool refitted = TRY(refit_children(ca));
  if (TRY(ca.renew(false)) > 0 || refitted || due() <= io::clock_time()) TRY(ca.commit());
  return due();
}

Result<CaStatus> CaStatus::read(const Path& directory) {
  const Ca ca = TRY(Ca::load(directory));
  CaStatus out{.next_update = ca.next_update()};
  if (ca.is_delegated()) {
    out.parent = parent_of(directory).value_or(protocol::ParentResponse{}).service_uri;
    out.publication_server =
        repository_of(directory).value_or(protocol::RepositoryResponse{}).service_uri;
    out.is_published = TRY(delegation::is_published(directory));
  }
  for (const CaInstance& each : ca.instances()) {
    out.keys.push_back(
        {net::printable(each.class_name), to_hex(each.key_id()), each.role, each.role_ends,
         each.is_certified() ? std::optional(each.certificate.not_after) : std::nullopt,
         each.certificate.resources.to_strings()});
  }
  std::ranges::copy(TRY(withdrawn_payloads(ca)), std::back_inserter(out.withdrawn));
  out.children = TRY(Child::read_all(directory));
  return out;
}

}  // namespace fourmap::validation::delegation
