#include "validation/objects/uri.hpp"

#include <algorithm>
#include <cctype>

#include "net/try.hpp"

namespace fourmap::validation {
namespace {

constexpr std::size_t scheme_size = 8;  // of "rsync://" and of "https://"
constexpr std::size_t longest_uri = 1024;
constexpr std::ptrdiff_t deepest_path = 32;

bool made_of(std::string_view text, std::string_view punctuation) {
  return std::ranges::all_of(
      text, [&](char c) { return c > ' ' && (std::isalnum(c) != 0 || punctuation.contains(c)); });
}

bool is_authority(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  if (colon != std::string_view::npos && !text.ends_with(']')) {
    const std::string_view port = text.substr(colon + 1);
    if (port.empty() || port.size() > 5 || port.find_first_not_of("0123456789") != port.npos) {
      return false;
    }
    text = text.substr(0, colon);
  }
  if (text.starts_with('[') && text.ends_with(']')) {
    return text.contains(':') && made_of(text.substr(1, text.size() - 2), ":.");
  }
  return !text.empty() && made_of(text.substr(0, 1), "") && made_of(text, ".-_");
}

/// The URI with its scheme and host in lower case.
Result<std::string> normalise(std::string_view text, std::string_view scheme,
                              std::string_view punctuation) {
  const auto refuse = [&](std::string_view cause) {
    return fail("URI '{}' {}", net::printable(text), cause);
  };
  if (text.size() > longest_uri) return refuse("is longer than 1024 characters");
  const std::size_t slash = std::min(text.find('/', scheme_size), text.size());
  const std::string start = net::lower_case(text.substr(0, slash));
  if (!start.starts_with(scheme)) return refuse(fmt::format("must start with {}", scheme));
  if (!is_authority(std::string_view(start).substr(scheme_size))) return refuse("has a bad host");
  if (text.size() - slash < 2) return refuse("has no path");
  if (!made_of(text.substr(slash), punctuation)) return refuse("has a forbidden character");
  return start + std::string(text.substr(slash));
}

}  // namespace

bool RsyncUri::has_scheme(std::string_view text) {
  return net::lower_case(text.substr(0, scheme_size)) == "rsync://";
}

Result<RsyncUri> RsyncUri::parse(std::string_view text) {
  RsyncUri uri(TRY(normalise(text, "rsync://", "/-._~!$&'()+,;=:@%")));
  const std::string path(uri.as_directory().path());
  if (path.contains("//") || path.contains("/./") || path.contains("/../")) {
    return fail("URI '{}' has an empty, '.' or '..' segment", uri);
  }
  if (std::ranges::count(path, '/') > deepest_path) {
    return fail("URI '{}' has more than {} segments", uri, deepest_path);
  }
  return uri;
}

std::string_view RsyncUri::path() const { return std::string_view(text_).substr(scheme_size); }

std::string_view RsyncUri::file_name() const {
  return std::string_view(text_).substr(text_.rfind('/') + 1);
}

RsyncUri RsyncUri::directory() const { return RsyncUri(text_.substr(0, text_.rfind('/') + 1)); }

RsyncUri RsyncUri::as_directory() const {
  return text_.ends_with('/') ? *this : RsyncUri(text_ + '/');
}

RsyncUri RsyncUri::module() const {
  return RsyncUri(text_.substr(0, text_.find('/', text_.find('/', scheme_size) + 1)))
      .as_directory();
}

RsyncUri RsyncUri::operator/(std::string_view name) const {
  return RsyncUri(as_directory().text_.append(name));
}

bool HttpsUri::has_scheme(std::string_view text) {
  return net::lower_case(text.substr(0, scheme_size)) == "https://";
}

Result<HttpsUri> HttpsUri::parse(std::string_view text) {
  HttpsUri uri;
  uri.text_ = TRY(normalise(text, "https://", "/-._~!$&'()*+,;=:@%?"));
  return uri;
}

std::string_view HttpsUri::origin() const {
  std::string_view origin = std::string_view(text_).substr(0, text_.find('/', scheme_size));
  if (origin.ends_with(":443")) origin.remove_suffix(4);
  return origin;
}

std::string_view host_of(std::string_view uri) {
  uri.remove_prefix(scheme_size);
  return uri.substr(0, uri.starts_with('[') ? uri.find(']') + 1 : uri.find_first_of(":/"));
}

}  // namespace fourmap::validation
