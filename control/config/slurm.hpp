// `rpki.slurm`: the files become filters and assertions of the policy, like those of the config.
#pragma once

#include "control/config/config.hpp"

namespace fourmap::control::config {

/// Reads `config.slurm_files`. Each entry gets one of `config.lines`, for the report of a reload.
Result<> add_slurm(Config& config);

}  // namespace fourmap::control::config
