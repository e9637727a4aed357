// What fourmapd and its clients agree on. docs/api.md describes the protocol.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string_view>

namespace fourmap::control::api {

inline constexpr int version = 1;
inline constexpr std::string_view default_socket = "/run/fourmap/fourmapd.sock";

/// Keeps fields in the order in which they are meant to be read.
using Json = nlohmann::ordered_json;

}  // namespace fourmap::control::api
