// The options of every command that validates.
#pragma once

#include "apps/cli/command_line.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::rpki {

/// Returns a function that the command's action calls to get them.
std::function<Result<validation::Options>()> add_validator_options(Command& command);

}  // namespace fourmap::rpki
