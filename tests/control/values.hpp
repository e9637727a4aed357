// Short ways to write the values that the control plane's tests use.
#pragma once

#include <gmock/gmock.h>

#include "net/mapping.hpp"

namespace fourmap::control::test {

inline net::Ipv4Prefix block(std::string_view text) { return net::Ipv4Prefix::parse(text).value(); }
inline net::Ipv6Prefix range(std::string_view text) { return net::Ipv6Prefix::parse(text).value(); }

/// 2001:db8:100::/40 for 1, and so on.
inline net::MappingPrefix pe(unsigned number) {
  return net::MappingPrefix::parse(fmt::format("2001:db8:{:x}00::/40", number)).value();
}

inline net::Binding binding(std::string_view text, unsigned number) {
  return {block(text), pe(number)};
}

}  // namespace fourmap::control::test
