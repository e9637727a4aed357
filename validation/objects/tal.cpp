#include "validation/objects/tal.hpp"

#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/objects/certificate.hpp"

namespace fourmap::validation {

Result<Tal> Tal::read(const Path& path) {
  const std::string text = TRY(io::read_text(path, 64 << 10));
  Tal tal = TRY(within(io::shown(path), parse(text)));
  tal.name = net::printable(path.stem().native());
  return tal;
}

Result<Tal> Tal::parse(std::string_view text) {
  Tal tal;
  std::string base64;
  for (unsigned number = 1; !text.empty(); ++number) {
    const std::size_t end = std::min(text.find('\n'), text.size() - 1) + 1;
    const std::string_view line = net::trim(text.substr(0, end));
    const std::string place = fmt::format("line {}", number);
    text.remove_prefix(end);
    if (line.starts_with('#')) continue;
    if (line.contains("://") && line.ends_with('/')) {
      return fail("{}: the URI must name a certificate, not a directory (RFC 8630 2.3)", place);
    }
    if (HttpsUri::has_scheme(line)) {
      tal.https_uris.push_back(TRY(within(place, HttpsUri::parse(line))));
    } else if (RsyncUri::has_scheme(line)) {
      tal.rsync_uris.push_back(TRY(within(place, RsyncUri::parse(line))));
    } else if (line.contains(':')) {
      return fail("{}: a TAL's URI must be rsync or https: '{}'", place, net::printable(line));
    } else {
      base64 += line;
    }
  }
  if (tal.uris().empty()) return fail("it is not a TAL: it has no rsync or https URI");
  if (base64.empty()) return fail("the TAL has no key after its URIs");
  const net::Bytes info = TRY(within("the TAL's key", from_base64(base64)));
  tal.key = TRY(PublicKey::parse(info));
  return tal;
}

Result<net::Bytes> Tal::match(Result<net::Bytes> file) const {
  if (file && TRY(Certificate::parse(*file)).key.info() != key.info()) {
    return fail("its key is not the one in the TAL");
  }
  return file;
}

std::vector<std::string> Tal::uris() const {
  std::vector<std::string> out;
  out.reserve(https_uris.size() + rsync_uris.size());
  for (const auto& uri : https_uris) out.push_back(uri.to_string());
  for (const auto& uri : rsync_uris) out.push_back(uri.to_string());
  return out;
}

std::string Tal::text() const {
  constexpr std::size_t line_length = 64;
  std::string out = fmt::format("{}\n\n", fmt::join(uris(), "\n"));
  const std::string base64 = to_base64(key.info());
  for (std::size_t at = 0; at < base64.size(); at += line_length) {
    out += base64.substr(at, line_length) + '\n';
  }
  return out;
}

}  // namespace fourmap::validation
