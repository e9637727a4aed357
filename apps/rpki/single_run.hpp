// Validating once for a person: at a time of their choice, with a progress bar on a terminal.
#pragma once

#include "apps/rpki/validator_options.hpp"

namespace fourmap::rpki {

/// Takes the block to explain, if any.
using SingleRun = std::function<Result<validation::Report>(std::optional<net::Ipv4Prefix>)>;

SingleRun add_single_run(Command& command);

/// Rejections and warnings, on standard error.
void print_findings(const validation::Report& report);
/// Fails if a trust anchor's certificate was not found, so that nothing below it was looked at.
Result<> check_anchors_found(const validation::Report& report);

}  // namespace fourmap::rpki
