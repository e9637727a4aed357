#include "validation/delegation/contacts.hpp"

#include "net/try.hpp"
#include "validation/delegation/http_client.hpp"
#include "validation/delegation/peer_files.hpp"
#include "validation/sign/ca.hpp"
#include "validation/sign/identity.hpp"

namespace fourmap::validation::delegation {
namespace {

using protocol::ParentResponse;
using protocol::RepositoryResponse;

constexpr std::string_view response_file = "response.xml";

Result<Ca> open_delegated(const Path& directory) {
  Ca ca = TRY(Ca::load(directory));
  if (ca.is_delegated()) return ca;
  return fail("{} is a local CA; a delegated one needs a directory of its own",
              io::shown(directory));
}

template <class Response>
Result<Response> read_response(const Path& file) {
  const net::Bytes contents = TRY(io::read_input(file, protocol::largest_setup_file));
  return within(io::shown(file), Response::parse(as_text(contents)));
}

template <class Response>
Result<Response> stored_response(const Path& directory, std::string_view missing) {
  std::error_code error;
  if (!exists(directory / response_file, error) && !error) return fail("{}", missing);
  return read_response<Response>(directory / response_file);
}

template <class Response>
Result<Response> store_response(const Path& directory, Response response, bool replace) {
  const io::Fd lock = TRY(lock_and_clean(directory));
  const std::string xml = response.to_xml();
  const auto stored = read_response<Response>(directory / response_file);
  if (stored && stored->to_xml() != xml && !replace) {
    return fail("the CA already uses {}; --replace puts this one in its place",
                stored->service_uri);
  }
  TRY(io::replace_file(directory / response_file, as_bytes(xml)));
  return response;
}

}  // namespace

Result<std::string> setup_request(const Path& ca, protocol::SetupRequest::Kind kind) {
  const std::string handle = TRY(open_delegated(ca)).settings().handle;
  return protocol::SetupRequest{kind, handle, TRY(Identity::read(ca)).certificate}.to_xml();
}

Result<ParentResponse> add_parent(const Path& ca, const Path& file, bool replace) {
  TRY(open_delegated(ca));
  return store_response(ca / parent_directory, TRY(read_response<ParentResponse>(file)), replace);
}

Result<RepositoryResponse> add_repository(const Path& ca, const Path& file, bool replace) {
  const bool has_keys = !TRY(open_delegated(ca)).instances().empty();
  RepositoryResponse response = TRY(read_response<RepositoryResponse>(file));
  const auto stored = repository_of(ca);
  if (has_keys && stored &&
      (stored->sia_base != response.sia_base || stored->notification != response.notification)) {
    return fail("the CA's certificates name {}, and cannot move to other URIs", stored->sia_base);
  }
  return store_response(ca / publication_directory, std::move(response), replace);
}

Result<ParentResponse> parent_of(const Path& ca) {
  return stored_response<ParentResponse>(ca / parent_directory,
                                         "the CA has no parent; `ca add-parent` gives it one");
}

Result<RepositoryResponse> repository_of(const Path& ca) {
  return stored_response<RepositoryResponse>(
      ca / publication_directory,
      "the CA has no publication server; `ca add-repository` gives it one");
}

Result<std::string> Contact::ask(const Path& ca, std::string_view xml) const {
  const net::Bytes query = TRY(Identity::read(ca)).sign(xml);
  const net::Bytes reply = TRY(within(service_uri, post(service_uri, media_type, query)));
  return within("the reply of " + service_uri,
                authenticate(reply, identity, ca, std::string(directory), MessageKind::reply));
}

}  // namespace fourmap::validation::delegation
