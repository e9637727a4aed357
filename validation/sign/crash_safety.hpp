// What the CA needs beyond `io::replace_file` to survive a kill or a power cut.
#pragma once

#include "io/file.hpp"

namespace fourmap::validation {

/// Makes the names that were added to a directory, or replaced in it, survive a power cut.
Result<> flush_directory(const Path& directory);
/// `io::make_directories`, with a flush of the parent of each new one.
Result<> make_flushed_directories(const Path& directory);

/// The name of the file that `io::replace_file` meant to replace with `file`, if `file` is named
/// like its temporary files. Else empty.
std::string target_of_temporary(const Path& file);

}  // namespace fourmap::validation
