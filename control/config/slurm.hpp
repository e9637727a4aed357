// `rpki.slurm`: the files become filters and assertions of the policy, like those of the config.
#pragma once

#include "control/config/config.hpp"

namespace fourmap::control::config {

Result<std::vector<SourceFile>> read_slurm(const std::vector<std::filesystem::path>& paths);
/// Each entry gets one of `config.lines`, for the report of a reload.
Result<> add_slurm(Config& config, const std::vector<SourceFile>& files);

}  // namespace fourmap::control::config
