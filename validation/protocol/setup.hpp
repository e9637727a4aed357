// The files by which a CA is introduced to its parent and to its publication server (RFC 8183).
// People pass them on, so they are read however they were saved. Offers and referrals are ignored.
#pragma once

#include "net/bytes.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation::protocol {

inline constexpr std::size_t largest_setup_file = 1 << 20;

/// Letters, digits, `-`, `_` and `/`.
Result<std::string> parse_handle(std::string_view text);
/// HTTP or HTTPS. The messages are signed, so either will do.
Result<std::string> parse_service_uri(std::string_view text);

/// A <child_request> or a <publisher_request>.
struct SetupRequest {
  enum class Kind : std::uint8_t { child, publisher };

  Kind kind = Kind::child;
  std::string handle;
  net::Bytes identity;
  std::string tag;  ///< For the response to repeat.

  static Result<SetupRequest> parse(std::string_view file, Kind kind);
  [[nodiscard]] std::string to_xml() const;
};

struct ParentResponse {
  std::string service_uri;
  std::string parent_handle;
  std::string child_handle;
  net::Bytes identity;
  std::string tag;

  static Result<ParentResponse> parse(std::string_view file);
  [[nodiscard]] std::string to_xml() const;
};

struct RepositoryResponse {
  std::string service_uri;
  std::string publisher_handle;
  RsyncUri sia_base;      ///< Ends in a slash.
  HttpsUri notification;  ///< May be empty.
  net::Bytes identity;
  std::string tag;

  static Result<RepositoryResponse> parse(std::string_view file);
  [[nodiscard]] std::string to_xml() const;
};

}  // namespace fourmap::validation::protocol
