#include "validation/delegation/publication_server.hpp"

#include <algorithm>

#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/peer_files.hpp"
#include "validation/sign/identity.hpp"

namespace fourmap::validation::delegation {
namespace {

using protocol::PublicationError;

constexpr std::size_t most_segments = 4;
constexpr std::size_t longest_segment = 200;

bool is_plain_name(std::string_view name) {
  return !name.empty() && name.size() <= longest_segment && std::ranges::all_of(name, [](char c) {
    return c > ' ' && (std::isalnum(c) != 0 || c == '-' || c == '_');
  });
}

/// A file is named as RFC 9286 section 4.2.2 asks, and a directory has no dot. So no path is both,
/// and none is taken for a temporary file.
bool is_object_path(std::string_view path) {
  for (std::size_t segment = 1; path.contains('/'); ++segment) {
    if (segment == most_segments || !is_plain_name(path.substr(0, path.find('/')))) return false;
    path.remove_prefix(path.find('/') + 1);
  }
  const std::size_t dot = path.find('.');
  return dot != path.npos && path.size() - dot == 4 && is_plain_name(path.substr(0, dot)) &&
         is_plain_name(path.substr(dot + 1));
}

std::optional<PublicationError> apply_change(const protocol::ObjectChange& change,
                                             const RsyncUri& base, Bundle& objects) {
  const auto refuse = [&](const char* code, std::string_view cause) {
    return PublicationError{code, fmt::format("{} {}", net::printable(change.uri), cause),
                            change.tag};
  };
  const std::string uri = RsyncUri::parse(change.uri).value_or(RsyncUri{}).to_string();
  if (!uri.starts_with(base.to_string())) {
    return refuse("permission_failure", "is not a URI inside " + base.to_string());
  }
  const std::string path = uri.substr(base.to_string().size());
  if (!is_object_path(path)) {
    return refuse(
        "permission_failure",
        "must be NAME.EXT, in at most three directories, all of letters, digits, '-' and '_'");
  }
  const auto old = objects.find(path);
  if (old == objects.end()) {
    if (!change.old_hash.empty()) return refuse("no_object_present", "is not there");
  } else if (change.old_hash.empty()) {
    return refuse("object_already_present", "is there already");
  } else if (change.old_hash != to_hex(sha256(old->second))) {
    return refuse("no_object_matching_hash", "has another hash");
  }
  if (!change.contents) {
    objects.erase(path);
  } else if (change.contents->empty()) {
    return refuse("other_error", "is empty");
  } else {
    objects[path] = *change.contents;
  }
  return std::nullopt;
}

}  // namespace

std::optional<PublicationError> apply_changes(const std::vector<protocol::ObjectChange>& changes,
                                              const RsyncUri& base, Quota quota, Bundle& objects) {
  // A publisher whose quota was lowered can still renew and withdraw.
  const Quota most{std::max(quota.objects, objects.size()),
                   std::max(quota.bytes, total_size(objects))};
  for (const auto& change : changes) {
    if (auto error = apply_change(change, base, objects)) return error;
  }
  if (objects.size() <= most.objects && total_size(objects) <= most.bytes) return std::nullopt;
  return PublicationError{
      "permission_failure",
      fmt::format("{} objects of {} bytes exceed the quota of {} objects and {} bytes",
                  objects.size(), total_size(objects), quota.objects, quota.bytes)};
}

HttpService PublicationServer::service() {
  return {
      protocol::publication_media_type, largest_request,
      [this](const std::string& handle) { return PublisherAccount::exists(directory_, handle); },
      [this](const std::string& handle, net::ByteView cms) { return answer_signed(handle, cms); }};
}

HttpAnswer PublicationServer::answer_signed(const std::string& handle, net::ByteView cms) {
  const auto account = PublisherAccount::read(directory_, handle);
  if (!account) return std::unexpected(HttpRefusal{500, account.error()});
  const auto xml =
      authenticate(cms, account->identity, directory_, "publisher-" + handle, MessageKind::request);
  if (!xml) return std::unexpected(HttpRefusal{400, xml.error()});
  const auto identity = Identity::read(directory_);
  if (!identity) return std::unexpected(HttpRefusal{500, identity.error()});
  return identity->sign(answer(handle, *xml).to_xml());
}

protocol::PublicationReply PublicationServer::answer(const std::string& handle,
                                                     std::string_view xml) {
  const auto query = protocol::PublicationQuery::parse(xml);
  auto reply = query ? perform(handle, *query)
                     : protocol::PublicationReply{.errors = {{"xml_error", query.error()}}};
  if (!reply) {
    log::error("cannot answer the publisher {}: {}", handle, reply.error());
    return {.errors = {{"other_error", "see the server's log"}}};
  }
  for (const auto& error : reply->errors)
    log::warning("refused the publisher {}: {}", handle, error.text);
  return *std::move(reply);
}

Result<protocol::PublicationReply> PublicationServer::perform(
    const std::string& handle, const protocol::PublicationQuery& query) {
  Repository repository = TRY(Repository::open(directory_));
  if (needs_recovery_) TRY(repository.recover());
  needs_recovery_ = false;
  const Quota quota = TRY(PublisherAccount::read(directory_, handle)).quota;
  const RsyncUri base = repository.base_of(handle);
  Bundle objects = TRY(repository.objects_of(handle));
  protocol::PublicationReply reply;
  if (query.is_list) {
    for (const auto& [path, contents] : objects) {
      reply.hashes[(base / path).to_string()] = to_hex(sha256(contents));
    }
  } else if (auto error = apply_changes(query.changes, base, quota, objects)) {
    reply.errors.push_back(*std::move(error));
  } else if (!changes_.allows(handle)) {
    reply.errors.push_back({"other_error", fmt::format("a publisher may make {} changes a minute",
                                                       most_changes_in_a_minute)});
  } else {
    const Result<> replaced = repository.replace_objects(handle, objects);
    needs_recovery_ = !replaced;
    TRY(replaced);
    log::info("the publisher {} changed {} objects, and has {}", handle, query.changes.size(),
              objects.size());
    reply.success = true;
  }
  return reply;
}

}  // namespace fourmap::validation::delegation
