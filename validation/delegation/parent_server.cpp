#include "validation/delegation/parent_server.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/peer_files.hpp"
#include "validation/protocol/certificate_request.hpp"
#include "validation/sign/identity.hpp"

namespace fourmap::validation::delegation {
namespace {

using protocol::NotPerformed;
using protocol::ProvisioningMessage;

protocol::ResourceClass class_for(const Child& child, const CaInstance& issuer) {
  protocol::ResourceClass out{.name = issuer.class_name,
                              .issuer_uri = issuer.signer.certificate_uri,
                              .resources = child.entitlement(issuer),
                              .not_after = period_of(product_lifetime).until,
                              .issuer = issuer.certificate_der};
  for (const auto& [file, key] : child.keys) {
    if (key.class_name != issuer.class_name || !issuer.files.contains(file)) continue;
    out.certificates.push_back(
        {issuer.signer.publication.repository / file, issuer.files.at(file), key.requested});
  }
  return out;
}

protocol::ListResponse list_for(const Ca& ca, const Child& child) {
  protocol::ListResponse out;
  for (const CaInstance& issuer : ca.instances()) {
    if (!issuer.signs() || child.entitlement(issuer).ranges().empty()) continue;
    out.classes.push_back(class_for(child, issuer));
  }
  return out;
}

bool has_certificate(Ca& ca, const std::string& file, const Child::Key& key) {
  const CaInstance* issuer = ca.instance(key.class_name);
  return issuer != nullptr && issuer->files.contains(file);
}

/// By the CA itself, or by any of its children.
bool is_in_use(const Ca& ca, const KeyId& key) {
  return std::ranges::any_of(ca.instances(), [&](const CaInstance& each) {
    return each.key_id() == key || each.files.contains(to_hex(key) + ".cer");
  });
}

/// A child whose key lost its certificate must not find that key to be its own once another has it.
Result<> forget_unused_keys(Ca& ca) {
  for (Child& child : TRY(Child::read_all(ca.directory()))) {
    const auto unused = [&](const auto& key) {
      return !has_certificate(ca, key.first, key.second);
    };
    if (std::erase_if(child.keys, unused) > 0) TRY(child.write(ca.directory()));
  }
  return {};
}

Result<ProvisioningMessage::Payload> revoke_key(Ca& ca, const Child& child,
                                                const protocol::Revoke& request) {
  CaInstance* issuer = ca.instance(request.class_name);
  if (issuer == nullptr) return NotPerformed{NotPerformed::revoke_no_such_class, "no such class"};
  const std::string file = to_hex(request.key) + ".cer";
  if (!child.keys.contains(file) || !issuer->files.contains(file)) {
    return NotPerformed{NotPerformed::revoke_no_such_key, "no such key"};
  }
  TRY(issuer->revoke(file));
  TRY(ca.commit());
  log::info("revoked {} of the child {}, at its request", file, child.handle);
  return protocol::RevokeResponse{request};
}

}  // namespace

HttpService ParentServer::service() {
  return {
      protocol::provisioning_media_type, largest_request,
      [this](const std::string& handle) { return Child::exists(directory_, handle); },
      [this](const std::string& handle, net::ByteView cms) { return answer_signed(handle, cms); }};
}

HttpAnswer ParentServer::answer_signed(const std::string& handle, net::ByteView cms) {
  const auto child = Child::read(directory_, handle);
  if (!child) return std::unexpected(HttpRefusal{500, child.error()});
  const auto xml =
      authenticate(cms, child->identity, directory_, "child-" + handle, MessageKind::request);
  if (!xml) return std::unexpected(HttpRefusal{400, xml.error()});
  const auto identity = Identity::read(directory_);
  if (!identity) return std::unexpected(HttpRefusal{500, identity.error()});
  const auto response = answer(handle, *xml);
  if (!response) return std::unexpected(HttpRefusal{400, response.error()});
  return identity->sign(response->to_xml());
}

Result<ProvisioningMessage> ParentServer::answer(const std::string& handle, std::string_view xml) {
  const auto request = ProvisioningMessage::parse(xml);
  const auto refusal = request ? std::nullopt : ProvisioningMessage::refusal_of(xml);
  if (!request && !refusal) return std::unexpected(request.error());

  auto ca = Ca::load(directory_);
  ProvisioningMessage response{ca ? parent_handle(*ca) : "unknown", handle};
  if (request && ca && (request->sender != handle || request->recipient != response.sender)) {
    return fail("it must be from '{}' to '{}'", handle, response.sender);
  }
  const Result<Payload> payload = refusal ? NotPerformed{*refusal, request.error()}
                                  : ca    ? perform(*ca, handle, request->payload)
                                          : std::unexpected(ca.error());
  if (!payload) log::error("cannot answer the child {}: {}", handle, payload.error());
  response.payload =
      payload.value_or(NotPerformed{NotPerformed::internal_error, "see the parent's log"});
  if (const auto* error = std::get_if<NotPerformed>(&response.payload);
      error != nullptr && payload) {
    log::warning("refused the child {}: {}", handle, error->description);
  }
  return response;
}

Result<ParentServer::Payload> ParentServer::perform(Ca& ca, const std::string& handle,
                                                    const Payload& request) {
  if (std::holds_alternative<protocol::ListQuery>(request)) {
    return list_for(ca, TRY(Child::read(directory_, handle)));
  }
  TRY(forget_unused_keys(ca));
  const Child child = TRY(Child::read(directory_, handle));
  if (const auto* given = std::get_if<protocol::Issue>(&request)) return issue(ca, child, *given);
  if (const auto* given = std::get_if<protocol::Revoke>(&request))
    return revoke_key(ca, child, *given);
  return NotPerformed{NotPerformed::unknown_type, "that is not a request"};
}

Result<ParentServer::Payload> ParentServer::issue(Ca& ca, Child child,
                                                  const protocol::Issue& request) {
  CaInstance* issuer = ca.instance(request.class_name);
  if (issuer == nullptr || !issuer->signs()) {
    return NotPerformed{NotPerformed::no_such_class, "no such class"};
  }
  std::size_t ranges = 0;
  for (const auto& set : request.requested) ranges += set ? set->ranges().size() : 0;
  if (const std::size_t most = child.grant.ranges().size() + most_extra_ranges; ranges > most) {
    return NotPerformed{NotPerformed::bad_request,
                        fmt::format("this child may ask for {} ranges", most)};
  }
  const Resources resources = child.entitlement(*issuer, request.requested);
  if (resources.ranges().empty()) {
    return NotPerformed{NotPerformed::no_resources, "none of that is granted in this class"};
  }
  const auto wanted = protocol::CertificateRequest::parse(request.request);
  if (!wanted) return NotPerformed{NotPerformed::bad_request, "the request: " + wanted.error()};

  const std::string file = to_hex(wanted->key.id()) + ".cer";
  const bool renews = child.keys.contains(file) && issuer->files.contains(file);
  if (!renews && is_in_use(ca, wanted->key.id())) {
    return NotPerformed{NotPerformed::key_in_use, "the key is in use"};
  }
  if (!renews && class_for(child, *issuer).certificates.size() >= most_keys_in_a_class) {
    return NotPerformed{NotPerformed::bad_request,
                        fmt::format("a child may have {} keys in a class", most_keys_in_a_class)};
  }
  const Certificate was = renews ? TRY(issuer->object(file)).certificate : Certificate{};
  const bool is_fresh = was.not_after > period_of(product_lifetime).until - io::day &&
                        was.resources.ranges() == resources.ranges() &&
                        protocol::same_uris(was.publication, wanted->publication);
  if (!is_fresh && !changes_.allows(child.handle)) {
    return NotPerformed{
        NotPerformed::internal_error,
        fmt::format("a child may have {} certificates a day", most_changes_in_a_day)};
  }
  child.keys[file] = {request.class_name, request.requested};
  TRY(child.write(directory_));
  if (!is_fresh) {
    if (renews) TRY(issuer->revoke(file));
    issuer->certify(wanted->key, resources, wanted->publication);
    TRY(ca.commit());
    log::info("issued {} to the child {}", file, child.handle);
  }
  protocol::IssueResponse response{class_for(child, *issuer)};
  std::erase_if(response.resource_class.certificates,
                [&](const auto& each) { return each.uri.file_name() != file; });
  return response;
}

}  // namespace fourmap::validation::delegation
