// validation/ is the RPKI relying party: from trust anchor locators to the MOA bindings and ROA
// payloads that the RPKI authorises.
//
// A `RelyingParty` owns the TALs, the cache's lock, a `Collector` that fetches repositories, and
// the `Store` of last good copies. A run (walk.hpp) descends from each trust anchor. It checks each
// CA's manifest (publication_point.hpp), then the objects that it lists (object_results.hpp), each
// against its issuer (chain.hpp). A later run takes over the verdicts on the publication points
// that have not changed (point_choice.hpp).
//
// One thread calls `run`, which blocks while a pool of `Options::threads` does the work. Only
// fourmap-rpki runs this code, never the process that owns the NICs.
//
// Includes point one way: this folder, then fetch/, rrdp/, common/ and objects/. sign/ is the CA,
// which uses the last three. rtr/ serves the results, and uses none.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "net/mapping.hpp"
#include "net/provisional.hpp"
#include "validation/common/finding.hpp"
#include "validation/common/limits.hpp"

namespace fourmap::validation {

struct Tal;

struct Progress {
  std::size_t points_done = 0;  ///< Publication points, one for each CA.
  std::size_t points_found = 0;
  std::size_t objects = 0;
};

struct Options {
  std::vector<std::filesystem::path> tals;
  /// If set, rsync://HOST/PATH is read from HOST/PATH below it, and nothing is fetched or written.
  std::filesystem::path repository;
  /// Saves the memory in which verdicts, and the last good copy of `repository`, await the next
  /// run.
  bool single_run = false;
  /// Without `repository`: where fetched data and the last good copies are kept.
  std::filesystem::path cache;
  /// If set, another path to `cache_folder()`, which is used in its place.
  std::filesystem::path cache_alias;
  /// Certificates to trust for HTTPS in place of the system's.
  std::filesystem::path https_ca_file;
  bool rrdp = true;
  bool rsync = true;
  /// The time to validate at. If unset, the clock is read as each publication point arrives.
  std::optional<net::UnixTime> at;
  std::string moa_content_type{net::provisional::moa_content_type};
  /// Whether a MOA's EE certificate must hold the mapping prefix too.
  bool require_mapping_prefix = false;
  bool accept_rpstir2_moas = false;
  unsigned threads = 0;  ///< 0 for one on each core.
  Limits limits;
  /// Asks for `Report::evidence` on this block.
  std::optional<net::Ipv4Prefix> explain;
  /// Called during a run, from one thread at a time.
  std::function<void(const Progress&)> progress;

  /// All that we keep in `cache` is below this.
  [[nodiscard]] std::filesystem::path cache_folder() const { return cache / "format-1"; }
  [[nodiscard]] bool fetches() const { return rrdp || rsync; }
};

struct ValidRoa {
  net::Roa roa;
  std::uint16_t anchor = 0;  ///< An index into `Report::anchors`.
  net::UnixTime expires = 0;

  auto operator<=>(const ValidRoa&) const = default;
};

struct AnchorStatus {
  std::string name;    ///< The TAL's file name without its extension.
  std::string error;   ///< Empty if the trust anchor and its own publication point are valid.
  bool found = false;  ///< Whether there is a certificate with the TAL's key, valid or not.
};

/// One of the objects that an authorisation rests on.
struct Link {
  std::string uri;
  net::UnixTime expires = 0;
};

/// A valid binding that covers the block in `Options::explain`.
struct Evidence {
  net::Authorisation authorisation;
  std::vector<Link> chain;  ///< From the trust anchor down to the MOA.
};

struct Report {
  net::UnixTime time = 0;  ///< When the run began, or `Options::at`.
  /// Sorted, with each binding once, at the latest expiry that a MOA gives it.
  std::vector<net::Authorisation> authorisations;
  std::vector<ValidRoa> roas;  ///< Likewise.
  std::vector<Finding> rejected;
  std::vector<Finding> warnings;
  std::vector<AnchorStatus> anchors;  ///< In the order of `Options::tals`.
  std::vector<Evidence> evidence;
  std::size_t objects = 0;  ///< How many were examined.
};

/// Keep one for the life of a server: between runs it remembers the last good copy of each
/// publication point, so that a damaged or half-published one does not read as a revocation.
class RelyingParty {
 public:
  /// Reads the TALs and opens the cache.
  static Result<RelyingParty> open(Options options);
  /// The same in two steps, for a caller that gives up privileges between them.
  static Result<std::vector<Tal>> read_tals(const Options& options);
  static Result<RelyingParty> open(Options options, std::vector<Tal> tals);
  RelyingParty(RelyingParty&&) noexcept;
  RelyingParty& operator=(RelyingParty&&) noexcept;
  ~RelyingParty();

  /// Fetches and validates everything once, and blocks meanwhile. Bad or missing data is no
  /// failure, but part of the report: this fails only when `stop` cuts it short.
  Result<Report> run(const std::stop_token& stop = {});

  /// Whether another run is worth while now: `Options::repository` has changed, or a fetch has
  /// ended that the last run did not wait for. Cheap enough to ask several times a second.
  [[nodiscard]] bool repository_changed() const;

 private:
  struct State;
  explicit RelyingParty(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace fourmap::validation
