#include "control/config/secrets.hpp"

#include <algorithm>

#include "net/text.hpp"

namespace fourmap::control::config {
namespace {

constexpr std::string_view secret_argument = "secret";  // Of memif.

void hide_device_secrets(std::string& text) {
  for (std::size_t at = 0; (at = text.find(secret_argument, at)) != std::string::npos;) {
    at = text.find_first_not_of(" \t", at + secret_argument.size());
    if (at == std::string::npos || text[at] != '=') continue;
    // As for DPDK, a comma in brackets ends nothing.
    std::size_t end = ++at;
    for (int depth = 0; end < text.size() && (text[end] != ',' || depth != 0); ++end) {
      depth += int(text[end] == '[') - int(text[end] == ']');
    }
    text.replace(at, end - at, hidden_secret);
  }
}

void hide_url_credentials(std::string& text) {
  for (std::size_t at = 0; (at = text.find("://", at)) != std::string::npos;) {
    at += 3;
    const auto rest = std::string_view(text).substr(at);
    const std::size_t size = rest.substr(0, rest.find_first_of("/ ")).rfind('@');
    if (size != std::string::npos) text.replace(at, size, hidden_secret);
  }
}

}  // namespace

bool is_secret_key(std::string_view key) { return key.ends_with("password"); }

std::string without_secrets(std::string_view text) {
  std::string shown(text);
  hide_device_secrets(shown);
  hide_url_credentials(shown);
  return shown;
}

bool has_hidden_secret(std::string_view key, std::string_view text) {
  if (!text.contains(hidden_secret)) return false;
  return is_secret_key(key) ? text == hidden_secret
                            : text.contains(fmt::format("{}={}", secret_argument, hidden_secret));
}

bool may_hold_secret(std::string_view line) {
  const std::string lower = net::lower_case(line);
  return lower.contains("passw") || lower.contains(secret_argument) || lower.contains("://");
}

}  // namespace fourmap::control::config
