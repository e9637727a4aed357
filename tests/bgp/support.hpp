// Messages written as hex, and configs written as TOML.
#pragma once

#include <gmock/gmock.h>

#include "control/bgp/wire/update.hpp"
#include "control/config/bgp.hpp"

namespace fourmap::control::bgp {

/// Spaces are for the reader.
inline net::Bytes octets(std::string text) {
  std::erase(text, ' ');
  net::Bytes bytes;
  for (std::size_t at = 0; at < text.size(); at += 2) {
    bytes.push_back(static_cast<std::uint8_t>(std::stoul(text.substr(at, 2), nullptr, 16)));
  }
  return bytes;
}

inline std::string hex(net::ByteView bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

/// `head` is the flags and the type.
inline std::string attribute(std::string_view head, const std::string& value) {
  return fmt::format("{}{:02x}{}", head, octets(value).size(), value);
}

inline net::Bytes update_body(const std::string& attributes, std::string_view nlri = "",
                              const std::string& withdrawn = "") {
  return octets(fmt::format("{:04x}{}{:04x}{}{}", octets(withdrawn).size(), withdrawn,
                            octets(attributes).size(), attributes, nlri));
}

inline net::Bytes sequence(const std::vector<std::uint32_t>& numbers) {
  net::Bytes path;
  for (const auto asn : numbers) path = AsPath(path).followed_by(AsPath(AsPath().prepended(asn)));
  return path;
}

inline net::Ipv4Prefix block(std::string_view text) { return net::Ipv4Prefix::parse(text).value(); }

inline Result<Config> parse_config(std::string_view text) {
  Config config;
  const auto done = config::read_document(
      text, "pe.toml", [&](const config::Section& root) { config = read_config(root).value(); });
  if (!done) return std::unexpected(done.error());
  return config;
}

}  // namespace fourmap::control::bgp
