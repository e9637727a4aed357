// Prints the running config for `show config`. A large one takes seconds, so that is done on a
// thread of its own, where it delays neither the loop nor a rollback.
#pragma once

#include "control/api/config_change.hpp"
#include "control/config/config.hpp"
#include "io/helper_thread.hpp"

namespace fourmap::control {

class ConfigPrinter {
 public:
  explicit ConfigPrinter(io::Loop& loop) : thread_(loop, "config-printer") {}

  /// The work is skipped if the result has been dropped by its turn.
  std::shared_ptr<const api::PrintedConfig> print(const Config& config, bool as_json) {
    const auto printed = std::make_shared<api::PrintedConfig>();
    printed->from_socket = config.sources->replaced.has_value();
    for (const auto& file : config.sources->toml) printed->files.push_back(file.path);
    const auto syntax = as_json ? config::Syntax::json : config::Syntax::toml;
    const auto text = std::make_shared<Result<std::string>>();
    thread_.run(
        [text, sources = config.sources, syntax, wanted = std::weak_ptr(printed)] {
          if (!wanted.expired()) *text = print_config(*sources, syntax);
        },
        [text, wanted = std::weak_ptr(printed)] {
          if (const auto held = wanted.lock()) held->text = std::move(*text);
        });
    return printed;
  }

 private:
  io::HelperThread thread_;
};

}  // namespace fourmap::control
