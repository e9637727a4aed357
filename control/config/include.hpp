// The files that one entry of `include` names.
#pragma once

#include "io/file.hpp"

namespace fourmap::control::config {

inline constexpr std::size_t max_included_files = 20'000;

bool has_wildcard(std::string_view entry);

/// Without a wildcard that is the one file. With one, it is the matching files in the order of
/// their names' bytes, without folders, hidden files, and what editors and package managers leave
/// behind. Stops soon after `max_included_files`.
Result<std::vector<Path>> files_to_include(const Path& folder, std::string_view entry);

}  // namespace fourmap::control::config
