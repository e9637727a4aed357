#include "validation/delegation/parent_client.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/certificates.hpp"
#include "validation/delegation/contacts.hpp"
#include "validation/delegation/peer_files.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/delegation/rollover.hpp"
#include "validation/protocol/certificate_request.hpp"

namespace fourmap::validation::delegation {
namespace {

class ParentClient {
 public:
  ParentClient(Path ca, protocol::ParentResponse parent)
      : directory_(std::move(ca)), parent_(std::move(parent)) {}

  /// One class that fails does not keep the others from their certificates.
  Result<> update_certificates() {
    const protocol::RepositoryResponse repository = TRY(repository_of(directory_));
    const auto list = TRY(expect<protocol::ListResponse>(TRY(ask(protocol::ListQuery{}))));
    std::map<KeyId, protocol::Issue> requests;
    TRY(change_certificates(directory_, [&](Ca& ca) -> Result<bool> {
      const bool changed = TRY(follow_classes(ca, list.classes, repository));
      for (const CaInstance& each : ca.instances()) {
        const auto given =
            std::ranges::find(list.classes, each.class_name, &protocol::ResourceClass::name);
        if (!needs_certificate(each, *given)) continue;
        requests[each.key_id()] = {each.class_name, protocol::CertificateRequest::sign(
                                                        each.signer.key, each.signer.publication)};
      }
      return changed;
    }));
    Result<> outcome;
    for (const auto& [key, request] : requests) {
      if (auto done = get_certificate(key, request); !done) outcome = std::move(done);
    }
    return outcome;
  }

  Result<std::optional<net::UnixTime>> advance_rollover() {
    TRY(publish_and_start_periods());
    TRY(change_certificates(directory_, activate_staged));
    TRY(publish_and_start_periods());
    std::vector<protocol::Revoke> retired;
    std::optional<net::UnixTime> next;
    for (const Ca ca = TRY(Ca::load(directory_)); const CaInstance& each : ca.instances()) {
      if (each.role == CaInstance::Role::retiring && period_is_over(each)) {
        retired.push_back({each.class_name, each.key_id()});
      } else if (each.role_ends) {
        next = std::min(next.value_or(*each.role_ends), *each.role_ends);
      }
    }
    for (const protocol::Revoke& request : retired) TRY(retire(request));
    TRY(publish(directory_));
    return next;
  }

 private:
  using Payload = protocol::ProvisioningMessage::Payload;
  using Refusal = protocol::NotPerformed;

  [[nodiscard]] Result<Payload> ask(Payload request) const {
    const Contact contact{parent_directory, protocol::provisioning_media_type, parent_.service_uri,
                          parent_.identity};
    const protocol::ProvisioningMessage query{parent_.child_handle, parent_.parent_handle,
                                              std::move(request)};
    const std::string xml = TRY(contact.ask(directory_, query.to_xml()));
    auto response = TRY(within("the parent's reply", protocol::ProvisioningMessage::parse(xml)));
    // A reply to a sibling has the same signer, and may grant less.
    if (response.sender == query.recipient && response.recipient == query.sender) {
      return std::move(response.payload);
    }
    if (const auto* refusal = std::get_if<Refusal>(&response.payload)) return refused(*refusal);
    return fail("the parent's reply is from '{}' to '{}'", net::printable(response.sender),
                net::printable(response.recipient));
  }

  static std::unexpected<std::string> refused(const Refusal& refusal) {
    return fail("the parent refused with status {}: {}", refusal.status, refusal.description);
  }

  template <class Response>
  static Result<Response> expect(const Payload& payload) {
    if (const auto* response = std::get_if<Response>(&payload)) return *response;
    if (const auto* refusal = std::get_if<Refusal>(&payload)) return refused(*refusal);
    return fail("the parent answered another request");
  }

  static bool has_status(const Payload& payload, Refusal::Status status) {
    const auto* refusal = std::get_if<Refusal>(&payload);
    return refusal != nullptr && refusal->status == status;
  }

  Result<> drop_key(const KeyId& key) {
    return change_certificates(directory_, [&](Ca& ca) {
      return drop_instances(ca, [&](const CaInstance& each) { return each.key_id() == key; });
    });
  }

  Result<> get_certificate(const KeyId& key, const protocol::Issue& request) {
    const Payload payload = TRY(ask(request));
    // The parent will never certify this key, so the next round makes another.
    if (has_status(payload, Refusal::key_in_use)) TRY(drop_key(key));
    const auto given = TRY(expect<protocol::IssueResponse>(payload)).resource_class;
    if (given.name != request.class_name || given.certificates.size() != 1) {
      return fail("the parent's reply must have one certificate, in the class that was asked for");
    }
    const auto issued =
        TRY(within("the parent's certificate", Certificate::parse(given.certificates[0].der)));
    if (issued.key_id != key) return fail("the parent has certified another key");
    return change_certificates(directory_, [&](Ca& ca) { return take_certificates(ca, given); });
  }

  Result<> retire(const protocol::Revoke& request) {
    const Payload payload = TRY(ask(request));
    // An earlier try may have been killed after the parent had done it.
    if (!has_status(payload, Refusal::revoke_no_such_key) &&
        TRY(expect<protocol::RevokeResponse>(payload)).key != request.key) {
      return fail("the parent has revoked another key");
    }
    TRY(drop_key(request.key));
    log::info("the rollover is complete: the old key {} is revoked", to_hex(request.key));
    return {};
  }

  /// Only the holder of the lock of `parent/` certifies and activates, so what is published here is
  /// what the periods are for.
  Result<> publish_and_start_periods() {
    TRY(publish(directory_));
    Ca ca = TRY(Ca::open(directory_));
    return start_periods(ca);
  }

  Path directory_;
  protocol::ParentResponse parent_;
};

}  // namespace

Result<std::optional<net::UnixTime>> follow_parent(const Path& ca) {
  const io::Fd lock = TRY(lock_and_clean(ca / parent_directory));
  ParentClient client(ca, TRY(parent_of(ca)));
  TRY(client.update_certificates());
  return client.advance_rollover();
}

}  // namespace fourmap::validation::delegation
