// What fourmapd and its clients agree on. docs/api.md describes the protocol.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string_view>

namespace fourmap::control::api {

inline constexpr int version = 1;
inline constexpr std::string_view default_socket = "/run/fourmap/fourmapd.sock";
/// Of a request's line, while `control.allow-apply` is set.
inline constexpr std::size_t max_apply_size = 4 << 20;
inline constexpr unsigned max_confirm_seconds = 86'400;

/// Keeps fields in the order in which they are meant to be read.
using Json = nlohmann::ordered_json;

}  // namespace fourmap::control::api
