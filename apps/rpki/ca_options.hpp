// Options that several `ca` and `repository` commands share.
#pragma once

#include "apps/cli/command_line.hpp"
#include "validation/protocol/setup.hpp"
#include "validation/sign/token.hpp"

namespace fourmap::rpki {

struct TokenOptions {
  validation::Token given;

  void add_to(Command& command);
  /// None if no option was given.
  [[nodiscard]] Result<std::optional<validation::Token>> token() const;
};

/// A server's root is a fine place for RRDP's files.
Result<validation::HttpsUri> parse_rrdp_uri(std::string_view text);

/// With `handle`, if that is not empty, in place of its own.
Result<validation::protocol::SetupRequest> read_setup_request(
    const Path& file, validation::protocol::SetupRequest::Kind kind, const std::string& handle);

/// Standard input for `-`.
inline Path input_path(const Path& file) { return file == "-" ? "/dev/stdin" : file; }

}  // namespace fourmap::rpki
