// A packet of the API as text, for `fourmapctl` and for a replay's trace.
#pragma once

#include <string>

#include "control/api/protocol.hpp"

namespace fourmap::control::api {

std::string fate_text(const Json& packet);
/// A line for the frame that was received, and one for each that was sent.
std::string frames_text(const Json& packet);

}  // namespace fourmap::control::api
