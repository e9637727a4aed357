// Gives up root and all capabilities before any untrusted object is fetched or parsed.
#pragma once

#include <vector>

#include "apps/cli/command_line.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::rpki {

void add_user_option(Command& command, std::string& user);

/// Becomes `user`, and drops all capabilities for good. If `user` is empty, root becomes
/// fourmap-rpki or nobody, and all others stay who they are. Call it before any thread starts.
Result<> drop_privileges(const std::string& user);

/// The same, around opening a relying party. Without `user`, root prefers the owner of the cache.
/// All that `options` name stays usable wherever it lies, and `more_inputs` stay readable.
Result<validation::RelyingParty> open_without_privileges(
    const std::string& user, validation::Options options,
    std::vector<std::filesystem::path> more_inputs = {});

}  // namespace fourmap::rpki
