// Whether a config fits the cgroup's limits of CPU time and ordinary memory.
#include <set>

#include "dataplane/api/machine.hpp"
#include "dataplane/machine/cgroup.hpp"

namespace fourmap::dataplane {

std::optional<Fault> Machine::check_quota(const Options& options) const {
  const auto quota = Cgroups(sysfs_.parent_path()).cpu_quota();
  std::set<unsigned> cores(usable_cores_.begin(), usable_cores_.end());
  cores.insert(options.cores.begin(), options.cores.end());
  // Kubernetes gives a pod with cores of its own a quota of just so many, which it cannot exceed.
  if (!quota || quota->cores >= double(cores.size())) return std::nullopt;
  // Whoever lists cores has set them aside, and this leaves the other threads some time.
  if (!options.cores.empty() && quota->cores > options.workers) return std::nullopt;
  return Fault{fmt::format("{} allows the time of {:.3g} of {} cores, so Linux may pause the whole "
                           "PE under load{}",
                           quota->file.native(), quota->cores, cores.size(),
                           options.poll == Poll::always
                               ? "; the workers sleep when idle, in spite of dataplane.poll"
                               : ""),
               "give the daemon a cpuset of its own, or take the CPU limit away"};
}

std::optional<Fault> Machine::check_memory(std::size_t megabytes, bool restarting) const {
  const auto limit = Cgroups(sysfs_.parent_path()).memory(restarting);
  if (!limit || limit->left() >> 20 >= megabytes) return std::nullopt;
  return past_limit(*limit, megabytes, "memory");
}

Fault Machine::past_limit(const MemoryLimit& limit, std::size_t megabytes, std::string_view kind) {
  const std::size_t used = (limit.bytes >> 20) - (limit.left() >> 20);
  return {fmt::format("{} MB of {} are needed, and {} allows {} MB{}", megabytes, kind,
                      limit.file.native(), limit.bytes >> 20,
                      used == 0 ? "" : fmt::format(", of which {} MB are in use", used)),
          fmt::format("raise the limit to {} MB or more, or lower dataplane.workers, "
                      "port.descriptors or port.queues",
                      megabytes + used)};
}

}  // namespace fourmap::dataplane
