// The entry point of the library: from trust anchor locators to what the RPKI authorises.
#pragma once

#include <chrono>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "net/mapping.hpp"
#include "net/provisional.hpp"

namespace fourmap::validation {

/// What one repository or object may cost.
struct Limits {
  /// For one block. A PE compares each of them with each other.
  static constexpr std::size_t mapping_prefixes = 256;

  std::size_t object_bytes = 8 << 20;
  std::size_t point_bytes = 512 << 20;  ///< All that one manifest lists, which is held in memory.
  std::size_t repository_bytes = std::size_t{2} << 30;
  std::size_t repository_objects = 1'000'000;
  /// Files, KiB, certified ranges, bindings and ROA payloads below one trust anchor, together.
  std::size_t entries = 16'000'000;
  unsigned repositories = 2000;          ///< Below one trust anchor.
  unsigned depth = 32;                   ///< CAs below a trust anchor.
  unsigned fetches = 32;                 ///< Repositories that are fetched at one time.
  std::chrono::seconds fetch_time{900};  ///< For one repository by one protocol.
  /// How long a run after the first waits for a repository before it takes the last good copy.
  std::chrono::seconds fetch_patience{30};
};

struct Progress {
  std::size_t points_done = 0;  ///< Publication points, one for each CA.
  std::size_t points_found = 0;
  std::size_t objects = 0;
};

struct Options {
  std::vector<std::filesystem::path> tals;
  /// If set, rsync://HOST/PATH is read from HOST/PATH below it, and nothing is fetched or written.
  std::filesystem::path repository;
  /// Saves the memory in which the last good copy of `repository` is kept for the next run.
  bool single_run = false;
  /// Without `repository`: where fetched data and the last good copies are kept.
  std::filesystem::path cache;
  /// Certificates to trust for HTTPS in place of the system's.
  std::filesystem::path https_ca_file;
  bool rrdp = true;
  bool rsync = true;
  /// The time to validate at; the clock's if unset.
  std::optional<net::UnixTime> at;
  std::string moa_content_type{net::provisional::moa_content_type};
  /// Whether a MOA's EE certificate must hold the mapping prefix too.
  bool require_mapping_prefix = false;
  unsigned threads = 0;  ///< 0 for one on each core.
  Limits limits;
  /// Asks for `Report::evidence` on this block.
  std::optional<net::Ipv4Prefix> explain;
  /// Called during a run, from one thread at a time.
  std::function<void(const Progress&)> progress;
};

struct ValidRoa {
  net::Roa roa;
  std::uint16_t anchor = 0;  ///< An index into `Report::anchors`.
  net::UnixTime expires = 0;

  auto operator<=>(const ValidRoa&) const = default;
};

/// What is wrong with an object or a repository. Both texts are printable.
struct Finding {
  std::string uri;
  std::string reason;

  auto operator<=>(const Finding&) const = default;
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
  net::UnixTime time = 0;  ///< The time that was validated at.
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
