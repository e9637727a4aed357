// IP protocol numbers, as people write them.
#pragma once

#include <cstdint>

#include "net/result.hpp"

namespace fourmap::net {

struct Protocol {
  std::uint8_t number = 0;

  /// A common name in any letter case, or a number.
  static Result<Protocol> parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
  /// Its header starts with a source and a destination port.
  [[nodiscard]] bool has_ports() const;
};

}  // namespace fourmap::net
