// Asks one of the system's own tools, and waits for its answer. Not for the control loop.
#pragma once

#include <string>
#include <vector>

#include "net/result.hpp"

namespace fourmap::io {

/// What the command printed, if it ended well. It runs without a shell, and is also looked for
/// where Debian keeps root's tools.
Result<std::string> output_of(std::vector<std::string> words);

}  // namespace fourmap::io
