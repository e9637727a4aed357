// Values that a config takes from the environment, as in `{ env = "NAME" }`. The text of a
// variable is never parsed as TOML, so it cannot set another key.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "net/result.hpp"

namespace fourmap::control::config {

struct Variable {
  std::string name;
  std::optional<std::size_t> index;  ///< Of one item in a list with commas, from 0.
  std::string suffix;

  /// Stricter than Linux, but not as strict as a shell: a device plugin's may have hyphens.
  [[nodiscard]] bool has_valid_name() const;
  /// An empty variable counts as not set, or a password that is missing would turn TCP-MD5 off.
  [[nodiscard]] bool is_set() const;
  /// For a key that takes one value.
  [[nodiscard]] Result<std::string> text() const;
  /// For a key that takes a list: each item with the suffix. `text` must have worked.
  [[nodiscard]] std::vector<std::string> items() const;
};

}  // namespace fourmap::control::config
