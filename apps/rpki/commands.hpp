// apps/rpki/ is the program fourmap-rpki: it parses the command line, calls validation/, and
// prints. Each subcommand lives in the file of its name.
//
// It owns the options, the output formats, and the listening sockets and metrics of `serve`.
//
// Commands run on the main thread. `serve` runs its event loop there, validates on the thread of a
// `Refresher`, and has one more thread for each TLS client.
#pragma once

#include "apps/cli/command_line.hpp"

namespace fourmap::rpki {

void add_ca(Command& program);
void add_moa(Command& program);
void add_roa(Command& program);
void add_repository(Command& program);
void add_inspect(Command& program);
void add_validate(Command& program);
void add_explain(Command& program);
void add_serve(Command& program);
void add_relay(Command& program);

}  // namespace fourmap::rpki
