// How many hugepages a Debian server reserves as it boots.
#pragma once

#include <string>
#include <vector>

namespace fourmap::control::host {

/// The texts that have a say.
struct HugepageSettings {
  std::string command_line;  ///< The kernel's.
  std::string sysctls;
  std::string dpdk_conf;
};

struct BootHugepages {
  std::vector<std::size_t> megabytes;  ///< By NUMA node, of the page size that has the most.
  bool by_dpdk_service = false;
};

BootHugepages hugepages_at_boot(const HugepageSettings& settings, std::size_t nodes);

}  // namespace fourmap::control::host
