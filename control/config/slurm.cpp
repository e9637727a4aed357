#include "control/config/slurm.hpp"

#include "net/try.hpp"
#include "validation/slurm/slurm.hpp"

namespace fourmap::control::config {

Result<> add_slurm(Config& config) {
  const net::Overrides overrides = TRY(validation::slurm::load(config.slurm_files));
  Policy& policy = config.policy;
  const auto list = [&](const std::string& entry) {
    const std::string line = "rpki.slurm: " + entry;
    config.lines.emplace(line, line);
  };
  for (const Filter& filter : overrides.moa_filters) {
    policy.filters.push_back(filter);
    list(fmt::format("filter MOAs for {} under {}", filter.block.value_or(net::Ipv4Prefix()),
                     filter.mapping_prefix.value_or(net::Ipv6Prefix())));
  }
  for (const net::Binding& binding : overrides.moa_assertions) {
    policy.assertions.push_back(binding);
    list(fmt::format("assert {} under {}", binding.block, binding.mapping_prefix));
  }
  // IPv4 ROAs say nothing about mapping prefixes.
  for (const net::RoaFilter& filter : overrides.roa_filters) {
    if (filter.prefix && filter.prefix->ipv4() != nullptr) continue;
    policy.roa_filters.push_back(filter);
    list(fmt::format("filter ROAs for {} from {}", filter.prefix.value_or(net::Ipv6Prefix()),
                     filter.asn ? fmt::format("AS{}", *filter.asn) : "any AS"));
  }
  for (const net::Roa& roa : overrides.roa_assertions) {
    if (roa.prefix.ipv4() != nullptr) continue;
    policy.roa_assertions.push_back(roa);
    list(fmt::format("assert a ROA for {} from AS{}", roa.prefix, roa.asn));
  }
  return {};
}

}  // namespace fourmap::control::config
