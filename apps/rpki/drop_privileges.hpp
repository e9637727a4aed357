// Gives up privileges before any certificate is parsed.
#pragma once

#include <filesystem>
#include <vector>

#include "net/result.hpp"

namespace fourmap::rpki {

/// Becomes `user`, unless that is empty, and drops all capabilities for good. If one of `inputs`
/// can then no longer be read, as when root reads another's home directory, the capability to read
/// files stays. Call it before any thread starts.
Result<> drop_privileges(const std::string& user, const std::vector<std::filesystem::path>& inputs);

}  // namespace fourmap::rpki
