// What the validation tests share.
#pragma once

#include <gmock/gmock.h>

#include "tests/validation/lab_ca.hpp"
#include "tests/validation/scratch.hpp"

namespace fourmap::validation {

MATCHER_P(FailsWith, text, "fails with '" + std::string(text) + "'") {
  *result_listener << (arg ? "it succeeded" : arg.error());
  return !arg && arg.error().contains(text);
}

inline Moa moa(std::string_view mapping_prefix, std::initializer_list<std::string_view> blocks) {
  Moa::Mapping mapping{net::MappingPrefix::parse(mapping_prefix).value(), {}};
  for (const auto block : blocks) mapping.blocks.push_back(net::Ipv4Prefix::parse(block).value());
  return {{mapping}};
}

}  // namespace fourmap::validation
