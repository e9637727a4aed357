#include "validation/delegation/publication_client.hpp"

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/contacts.hpp"
#include "validation/delegation/peer_files.hpp"
#include "validation/protocol/publication.hpp"

namespace fourmap::validation::delegation {
namespace {

using protocol::PublicationQuery;
using protocol::PublicationReply;

/// It holds the digest of the files that the server last confirmed.
Path confirmation_file(const Path& ca) { return ca / publication_directory / "confirmed"; }

std::string digest_of(const Bundle& files) { return to_hex(sha256(encode_bundle(files))) + '\n'; }

bool is_confirmed(const Path& ca, const Bundle& files) {
  return io::read_text(confirmation_file(ca), 1024).value_or(digest_of({})) == digest_of(files);
}

Result<PublicationReply> ask_server(const Path& ca, const Contact& server,
                                    const PublicationQuery& query) {
  const std::string xml = TRY(server.ask(ca, query.to_xml()));
  PublicationReply reply =
      TRY(within("the reply of " + server.service_uri, PublicationReply::parse(xml)));
  if (!reply.errors.empty()) {
    return fail("{} refused: {}: {}", server.service_uri, reply.errors[0].code,
                reply.errors[0].text);
  }
  if (reply.success == query.is_list) return fail("{} answered another query", server.service_uri);
  return reply;
}

PublicationQuery difference(std::map<std::string, std::string> hashes, const Bundle& files) {
  PublicationQuery query;
  const auto tag = [&] { return std::to_string(query.changes.size()); };
  for (const auto& [uri, contents] : files) {
    const auto old = hashes.extract(uri);
    if (old && old.mapped() == to_hex(sha256(contents))) continue;
    query.changes.push_back({tag(), uri, old ? old.mapped() : "", contents});
  }
  for (const auto& [uri, hash] : hashes) query.changes.push_back({tag(), uri, hash});
  return query;
}

}  // namespace

Result<> publish(const Path& ca, Ask ask) {
  const io::Fd lock = TRY(lock_and_clean(ca / publication_directory));
  // Read under the lock, so that nobody sends an older state after a newer one.
  const Bundle files = TRY(Ca::stored_files(ca));
  if (ask == Ask::if_changed && is_confirmed(ca, files)) return {};
  const protocol::RepositoryResponse repository = TRY(repository_of(ca));
  const Contact server{publication_directory, protocol::publication_media_type,
                       repository.service_uri, repository.identity};
  const PublicationQuery query =
      difference(TRY(ask_server(ca, server, {.is_list = true})).hashes, files);
  if (!query.changes.empty()) {
    if (is_confirmed(ca, files)) log::warning("{} had lost or changed objects", server.service_uri);
    TRY(ask_server(ca, server, query));
  }
  return io::replace_file(confirmation_file(ca), as_bytes(digest_of(files)));
}

Result<bool> is_published(const Path& ca) { return is_confirmed(ca, TRY(Ca::stored_files(ca))); }

Result<> publish_committed(Ca ca) {
  if (!ca.is_delegated()) return {};
  const Path directory = Ca(std::move(ca)).directory();
  return within("the change is stored, but not published until `ca run` or `ca renew` succeeds",
                publish(directory));
}

}  // namespace fourmap::validation::delegation
