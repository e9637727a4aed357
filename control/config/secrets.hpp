// Which parts of a config are secret. All that prints a config, or a piece of one, asks here.
#pragma once

#include <string>
#include <string_view>

namespace fourmap::control::config {

inline constexpr std::string_view hidden_secret = "(hidden)";

/// Whether the whole value of a key is secret. The names of its tables may precede it.
bool is_secret_key(std::string_view key);
/// Hides the `secret` of a device string, and the user and password of a URL.
std::string without_secrets(std::string_view text);
/// Whether a value was copied from our own output, and so lacks its secret.
bool has_hidden_secret(std::string_view key, std::string_view text);
/// For a line that cannot be parsed.
bool may_hold_secret(std::string_view line);

}  // namespace fourmap::control::config
