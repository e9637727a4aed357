#include "control/config/slurm.hpp"

#include <algorithm>

#include "net/try.hpp"
#include "validation/slurm/slurm.hpp"

namespace fourmap::control::config {

Result<std::vector<SourceFile>> read_slurm(const std::vector<Path>& paths) {
  constexpr std::size_t most_bytes = 256 << 20;
  std::vector<SourceFile> files;
  std::size_t size = 0;
  for (const Path& path : paths) {
    std::string text = TRY(validation::slurm::read_text(path));
    size += text.size();
    if (size > most_bytes) return fail("the files have more than {} bytes together", most_bytes);
    files.push_back({path, std::move(text)});
  }
  return files;
}

Result<> add_slurm(Config& config, const std::vector<SourceFile>& files) {
  const auto text_of = [&](const Path& path) -> Result<std::string> {
    const auto found = std::ranges::find(files, path, &SourceFile::path);
    if (found == files.end()) return fail("{} was not stored", io::shown(path));
    return found->text;
  };
  const net::Overrides overrides = TRY(validation::slurm::load(config.slurm_files, text_of));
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
