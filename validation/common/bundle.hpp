// The files of one publication point, and the format in which they are stored as one file.
#pragma once

#include <map>

#include "io/file.hpp"

namespace fourmap::validation {

/// Contents by file name.
using Bundle = std::map<std::string, net::Bytes, std::less<>>;

/// A line that names the format and its version; then each name and each content behind its
/// 32-bit length; then the SHA-256 of all that.
net::Bytes encode_bundle(const Bundle& bundle);
Result<Bundle> read_bundle(const Path& path);

}  // namespace fourmap::validation
