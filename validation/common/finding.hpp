// One rejection or warning in the report of a validation run.
#pragma once

#include <compare>
#include <string>

namespace fourmap::validation {

/// What is wrong with an object or a repository. Both texts are printable.
struct Finding {
  std::string uri;
  std::string reason;

  auto operator<=>(const Finding&) const = default;
};

}  // namespace fourmap::validation
