// The two kinds of URI in the RPKI. They come from untrusted data, and we make paths and commands
// of them.
#pragma once

#include <string>
#include <string_view>

#include "net/result.hpp"
#include "net/text.hpp"

namespace fourmap::validation {

/// `rsync://HOST/MODULE/PATH` (RFC 5781). It cannot lead out of the directory that it is put
/// under, and holds nothing that rsync would take for an option or a pattern.
class RsyncUri {
 public:
  RsyncUri() = default;
  static bool has_scheme(std::string_view text);
  static Result<RsyncUri> parse(std::string_view text);

  [[nodiscard]] bool empty() const { return text_.empty(); }
  [[nodiscard]] std::string to_string() const { return text_; }
  /// `HOST/MODULE/PATH`
  [[nodiscard]] std::string_view path() const;
  /// What follows the last slash.
  [[nodiscard]] std::string_view file_name() const;
  /// Up to and with the last slash.
  [[nodiscard]] RsyncUri directory() const;
  /// With a slash at the end.
  [[nodiscard]] RsyncUri as_directory() const;
  /// `rsync://HOST/MODULE/`
  [[nodiscard]] RsyncUri module() const;
  /// A file in this directory. The caller has checked the name.
  [[nodiscard]] RsyncUri operator/(std::string_view name) const;

  bool operator==(const RsyncUri&) const = default;

 private:
  explicit RsyncUri(std::string text) : text_(std::move(text)) {}

  std::string text_;
};

class HttpsUri {
 public:
  HttpsUri() = default;
  static bool has_scheme(std::string_view text);
  static Result<HttpsUri> parse(std::string_view text);

  [[nodiscard]] bool empty() const { return text_.empty(); }
  [[nodiscard]] std::string to_string() const { return text_; }
  /// The scheme, the host and the port unless it is 443 (RFC 6454).
  [[nodiscard]] std::string_view origin() const;

  bool operator==(const HttpsUri&) const = default;

 private:
  std::string text_;
};

/// The host of a URI of either kind, without its port.
std::string_view host_of(std::string_view uri);

}  // namespace fourmap::validation
