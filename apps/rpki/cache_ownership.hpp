// Gives the validator's cache to the user that the validator becomes.
//
// This runs as root, in a tree that a validator under an attacker's control may have written
// before. So it follows no link there, and changes only what it has open.
#pragma once

#include <optional>

#include "io/file.hpp"
#include "io/privileges.hpp"

namespace fourmap::rpki {

/// Whom `folder` or else its parent belongs to, unless that is root.
std::optional<io::Account> owner_of_cache(const Path& folder);

/// Makes `folder` if it is missing, and gives `account` what root owns in it. The directories
/// above it keep their owners and modes. Fails only if the folder must stay root's. Returns it
/// open, or no descriptor if it is nothing that root should open for another.
Result<io::Fd> hand_over_cache(const Path& folder, const io::Account& account);

}  // namespace fourmap::rpki
