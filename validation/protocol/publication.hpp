// The messages between a CA and its publication server (RFC 8181 section 2).
//
// URIs and hashes stay text here: the server answers a bad one with an error that has the PDU's
// tag.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap::validation::protocol {

inline constexpr std::string_view publication_media_type = "application/rpki-publication";

/// A <publish> or a <withdraw>.
struct ObjectChange {
  std::string tag;
  std::string uri;
  std::string old_hash;                ///< In lower case. Empty for a new object.
  std::optional<net::Bytes> contents;  ///< None for a withdrawal.
};

struct PublicationQuery {
  bool is_list = false;
  std::vector<ObjectChange> changes;

  static Result<PublicationQuery> parse(std::string_view xml);
  [[nodiscard]] std::string to_xml() const;
};

struct PublicationError {
  std::string code;  ///< One of section 2.5. Printable, as is the text.
  std::string text;
  std::optional<std::string> tag;
};

/// It has one of the three.
struct PublicationReply {
  bool success = false;
  std::map<std::string, std::string> hashes;  ///< By URI.
  std::vector<PublicationError> errors;

  static Result<PublicationReply> parse(std::string_view xml);
  [[nodiscard]] std::string to_xml() const;
};

}  // namespace fourmap::validation::protocol
