// The files in a CA's directory, and the one of them that holds its settings.
#pragma once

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
}  // namespace ca_file

struct CaSettings {
  RsyncUri certificate_uri;
  /// Child CAs get their publication points in here.
  RsyncUri base_uri;
  /// The directory of the `Publisher`, relative to the CA's.
  Path publisher = ".";
  net::UnixTime manifest_lifetime = 7 * io::day;

  static Result<CaSettings> read(const Path& file);
  [[nodiscard]] std::string text() const;
};

}  // namespace fourmap::validation
