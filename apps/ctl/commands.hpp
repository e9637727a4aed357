// The commands of fourmapctl. The client must outlive them.
#pragma once

#include "apps/ctl/client.hpp"

namespace fourmap::ctl {

/// `status` and `top`.
void add_overviews(Command& program, Client& client);
void add_show(Command& program, Client& client);
/// `explain`, `trace` and `capture`.
void add_packets(Command& program, Client& client);
/// `reload`, `apply`, `confirm` and `rollback`.
void add_changes(Command& program, Client& client);
Result<int> show_config(Client& client);
/// `log-level`, `reset-peer`, `drain`, `blackhole` and `doctor`.
void add_upkeep(Command& program, Client& client);

}  // namespace fourmap::ctl
