// Ports as text for people: their table, the members of bonds, and why any is down.
#pragma once

#include "apps/ctl/table.hpp"

namespace fourmap::ctl {

void print_ports(const Json& ports);

}  // namespace fourmap::ctl
