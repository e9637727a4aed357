// The files in a CA's directory, and the one of them that holds its settings.
#pragma once

#include <array>

#include "io/file.hpp"
#include "io/time.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

namespace ca_file {
inline constexpr std::string_view settings = "ca.json";
inline constexpr std::string_view key = "ca.key";
inline constexpr std::string_view certificate = "ca.cer";
inline constexpr std::string_view issued = "issued.bundle";
inline constexpr std::string_view tal = "ta.tal";
/// Holds the parent's directory, relative to this one, until the parent has stored the certificate.
inline constexpr std::string_view pending_parent = "parent.pending";
/// What the CA signs its messages with, to its parent, its children and its publication server.
inline constexpr std::string_view identity_key = "identity.key";
inline constexpr std::string_view identity_certificate = "identity.cer";
inline constexpr std::array all{settings,       key,          certificate,         issued, tal,
                                pending_parent, identity_key, identity_certificate};
/// The directory of a delegated CA's keys.
inline constexpr std::string_view keys = "keys";
}  // namespace ca_file

struct CaSettings {
  RsyncUri certificate_uri;
  /// Child CAs get their publication points in here.
  RsyncUri base_uri;
  /// The directory of the `Publisher`, relative to the CA's.
  Path publisher = ".";
  net::UnixTime manifest_lifetime = 7 * io::day;
  /// Only a delegated CA has one, and it has none of the first three.
  std::string handle;

  static Result<CaSettings> read(const Path& file);
  [[nodiscard]] std::string text() const;
};

}  // namespace fourmap::validation
