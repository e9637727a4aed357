// A delegated CA's parent and publication server: how it comes to know them, and how it asks them.
//
// Each has a directory in the CA's, with its response of RFC 8183. That directory's lock is held
// during a conversation, and the CA's own is not: a slow server holds up no signing.
#pragma once

#include "io/file.hpp"
#include "validation/protocol/setup.hpp"

namespace fourmap::validation::delegation {

inline constexpr std::string_view parent_directory = "parent";
inline constexpr std::string_view publication_directory = "publication";

/// The XML to send. The CA must exist.
Result<std::string> setup_request(const Path& ca, protocol::SetupRequest::Kind kind);

/// Another response than the stored one needs `replace`.
Result<protocol::ParentResponse> add_parent(const Path& ca, const Path& file, bool replace);
Result<protocol::RepositoryResponse> add_repository(const Path& ca, const Path& file, bool replace);

Result<protocol::ParentResponse> parent_of(const Path& ca);
Result<protocol::RepositoryResponse> repository_of(const Path& ca);

struct Contact {
  std::string_view directory;
  std::string_view media_type;
  std::string service_uri;
  net::Bytes identity;

  /// Signs and sends `xml`, and returns that of the authenticated reply.
  [[nodiscard]] Result<std::string> ask(const Path& ca, std::string_view xml) const;
};

}  // namespace fourmap::validation::delegation
