// The files that one entry of `include` names.
#pragma once

#include "io/file.hpp"

namespace fourmap::control::config {

bool has_wildcard(std::string_view entry);

/// Without a wildcard that is the one file. With one, it is the matching files in the order of
/// their names' bytes, without folders, hidden files, and what editors and package managers leave
/// behind. Stops after `most` + 1 of them.
Result<std::vector<Path>> files_to_include(const Path& folder, std::string_view entry,
                                           std::size_t most);

}  // namespace fourmap::control::config
