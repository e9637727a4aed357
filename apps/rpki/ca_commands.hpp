// The parts of the group `ca` that have files of their own.
#pragma once

#include "apps/cli/command_line.hpp"

namespace fourmap::rpki {

void add_ca_delegation(Command& group);
void add_ca_run(Command& group);
void add_ca_status(Command& group);

}  // namespace fourmap::rpki
