// Lists of IPv4 blocks, as people type them or export them from a spreadsheet.
#pragma once

#include <optional>
#include <vector>

#include "net/mapping.hpp"

namespace fourmap::validation {

/// Each line has blocks, and their mapping prefix unless `common` gives one for all. Comments,
/// titles, a header and other columns are ignored. What can be read in two ways is an error,
/// since a misreading would be signed.
Result<std::vector<net::Binding>> parse_block_list(std::string_view text,
                                                   std::optional<net::MappingPrefix> common);

}  // namespace fourmap::validation
