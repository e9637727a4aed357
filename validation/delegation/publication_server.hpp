// The server's side of RFC 8181. Any thread may call it; the repository's lock puts queries in a
// row.
#pragma once

#include "validation/delegation/http_server.hpp"
#include "validation/delegation/rate_limit.hpp"
#include "validation/delegation/repository.hpp"
#include "validation/protocol/publication.hpp"

namespace fourmap::validation::delegation {

/// Applies all the changes to a publisher's objects, or says which one is refused and why. The
/// objects are then in any state.
std::optional<protocol::PublicationError> apply_changes(
    const std::vector<protocol::ObjectChange>& changes, const RsyncUri& base, Quota quota,
    Bundle& objects);

class PublicationServer {
 public:
  static constexpr std::size_t largest_request = 64 << 20;
  /// Each leaves a snapshot of the whole repository on the disk for ten minutes.
  static constexpr unsigned most_changes_in_a_minute = 120;

  /// `Repository::recover` must have run.
  explicit PublicationServer(Path directory) : directory_(std::move(directory)) {}

  /// The server must outlive it.
  [[nodiscard]] HttpService service();
  /// The reply to an authenticated publisher's XML. It says `success` once validators can fetch.
  protocol::PublicationReply answer(const std::string& handle, std::string_view xml);
  /// False from a failure to publish until a later query has made up for it.
  [[nodiscard]] bool is_published() const { return !needs_recovery_; }

 private:
  HttpAnswer answer_signed(const std::string& handle, net::ByteView cms);
  Result<protocol::PublicationReply> perform(const std::string& handle,
                                             const protocol::PublicationQuery& query);

  Path directory_;
  RateLimit changes_{most_changes_in_a_minute, std::chrono::minutes(1)};
  /// Something is stored but not published, so a list of it would mislead. Set under the lock.
  std::atomic<bool> needs_recovery_ = false;
};

}  // namespace fourmap::validation::delegation
