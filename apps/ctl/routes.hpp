// BGP's routes as text for people.
#pragma once

#include "apps/ctl/table.hpp"

namespace fourmap::ctl {

/// One line for each route, of the items that `route_row` makes.
std::vector<Column> route_columns();
/// A rule shows the path and the communities in its ATTR_SET behind its own.
Json route_row(Json route);
/// Every field, on a line of its own.
void print_route(const Json& route);

}  // namespace fourmap::ctl
