// The subcommands. Each lives in the file of its name.
#pragma once

#include "apps/command_line.hpp"

namespace fourmap::rpki {

void add_ca(Command& program);
void add_moa(Command& program);
void add_roa(Command& program);
void add_inspect(Command& program);
void add_validate(Command& program);
void add_explain(Command& program);
void add_serve(Command& program);
void add_relay(Command& program);

}  // namespace fourmap::rpki
