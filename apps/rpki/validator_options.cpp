#include "apps/rpki/validator_options.hpp"

#include <cstdlib>

#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

constexpr unsigned mebibyte = 1 << 20;

struct ValidatorArguments {
  Options options;
  std::vector<std::string> tals;
  bool no_rrdp = false;
  bool no_rsync = false;
  bool offline = false;
  std::string fetch_time = fmt::format("{}s", options.limits.fetch_time.count());
  std::string fetch_patience = fmt::format("{}s", options.limits.fetch_patience.count());
  unsigned object_size = options.limits.object_bytes / mebibyte;
  unsigned repository_size = options.limits.repository_bytes / mebibyte;
  unsigned repository_objects = options.limits.repository_objects;
  unsigned entries = options.limits.entries;
};

Result<std::filesystem::path> default_cache() {
  // The first is what systemd's CacheDirectory= sets.
  for (const auto& [variable, below] : {std::pair{"CACHE_DIRECTORY", ""},
                                        {"XDG_CACHE_HOME", "fourmap-rpki"},
                                        {"HOME", ".cache/fourmap-rpki"}}) {
    const char* value = std::getenv(variable);
    if (value != nullptr && *value != '\0') return std::filesystem::path(value) / below;
  }
  return fail("give --cache, a directory for fetched data");
}

Result<Options> options_of(const ValidatorArguments& given) {
  Options options = given.options;
  options.tals.assign(given.tals.begin(), given.tals.end());
  options.rrdp = !given.no_rrdp && !given.offline;
  options.rsync = !given.no_rsync && !given.offline;
  if (options.repository.empty() && options.cache.empty()) options.cache = TRY(default_cache());
  Limits& limits = options.limits;
  limits.fetch_time =
      std::chrono::seconds(TRY(within("--fetch-timeout", io::parse_duration(given.fetch_time))));
  limits.fetch_patience = std::chrono::seconds(
      TRY(within("--fetch-patience", io::parse_duration(given.fetch_patience))));
  limits.object_bytes = std::size_t{given.object_size} * mebibyte;
  limits.repository_bytes = std::size_t{given.repository_size} * mebibyte;
  limits.repository_objects = given.repository_objects;
  limits.entries = given.entries;
  if (limits.fetches == 0) return fail("--max-fetches must be at least 1");
  return options;
}

}  // namespace

std::function<Result<Options>()> add_validator_options(Command& command) {
  const auto given = std::make_shared<ValidatorArguments>();
  Options& options = given->options;
  command.option("--tal", given->tals, "A trust anchor locator; may be repeated")
      .value_name("FILE")
      .required();
  command
      .option("--repository", options.repository,
              "Read rsync://HOST/PATH from DIR/HOST/PATH, and fetch nothing")
      .value_name("DIR");
  command.option("--cache", options.cache, "Where fetched data is kept (~/.cache/fourmap-rpki)")
      .value_name("DIR");
  command.flag("--offline", given->offline, "Use the last good copies in the cache as they are");
  command.flag("--no-rrdp", given->no_rrdp, "Fetch nothing by HTTPS");
  command.flag("--no-rsync", given->no_rsync, "Fetch nothing by rsync");
  command.option("--https-ca-file", options.https_ca_file, "Trust these certificates for HTTPS");
  command.option("--moa-content-type", options.moa_content_type, "").value_name("OID");
  command.flag("--require-mapping-prefix", options.require_mapping_prefix,
               "Reject a MOA whose EE certificate does not hold its mapping prefix");
  command.flag("--accept-rpstir2-moas", options.accept_rpstir2_moas,
               "Also take MOAs whose content has the shape that RPSTIR2 reads");
  command.option("--threads", options.threads, "Threads that validate; 0 for one on each core");
  command.option("--fetch-timeout", given->fetch_time, "For one repository by one protocol")
      .value_name("DURATION");
  command
      .option("--fetch-patience", given->fetch_patience,
              "How long a server's refresh waits for a slow repository")
      .value_name("DURATION");
  command.option("--max-fetches", options.limits.fetches, "Repositories fetched at one time");
  command.option("--max-object-size", given->object_size, "In MiB");
  command.option("--max-repository-size", given->repository_size, "In MiB");
  command.option("--max-repository-objects", given->repository_objects, "Files in one repository");
  command.option("--max-repositories", options.limits.repositories, "Below one trust anchor");
  command.option("--max-entries", given->entries,
                 "Below one trust anchor; each CA may have half of its parent's");
  command.option("--max-depth", options.limits.depth, "CAs below a trust anchor");
  return [given] { return options_of(*given); };
}

}  // namespace fourmap::rpki
