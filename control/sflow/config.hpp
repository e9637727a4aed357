// The [sflow] section of the config. docs/accounting.md describes each key.
#pragma once

#include <vector>

#include "net/address.hpp"

namespace fourmap::control::sflow {

struct Config {
  static constexpr std::size_t max_collectors = 8;

  std::vector<net::Endpoint> collectors;  ///< Each host is an address.
  net::IpAddress agent;                   ///< By which collectors know the PE.
  std::uint32_t rate = 1000;              ///< One packet in so many; 0 for none.
  unsigned counter_seconds = 20;          ///< 0 for no counter samples.

  bool operator==(const Config&) const = default;
};

}  // namespace fourmap::control::sflow
