// JSON within the bounds of a SLURM file.
#pragma once

#include <nlohmann/json.hpp>

#include "net/result.hpp"

namespace fourmap::validation::slurm {

using Json = nlohmann::json;

/// Refuses what the library would take: a member that is named twice, of which one would be lost,
/// and more nesting or values than a SLURM file can have, before memory is spent on them.
Result<Json> parse_document(std::string_view text);

}  // namespace fourmap::validation::slurm
