// All of fourmapd's config. docs/config.md describes each key.
#pragma once

#include <filesystem>
#include <map>

#include "control/bgp/config.hpp"
#include "control/host/config.hpp"
#include "control/rules/candidate.hpp"
#include "control/rules/policy.hpp"
#include "io/log.hpp"
#include "net/provisional.hpp"

namespace fourmap::control {

struct TlsConfig {
  std::filesystem::path ca;
  std::filesystem::path certificate;
  std::filesystem::path key;

  bool operator==(const TlsConfig&) const = default;
};

/// Where authorisations come from: a validator of our own for `tals`, or `caches`, or nowhere.
struct RpkiConfig {
  std::vector<std::filesystem::path> tals;
  std::filesystem::path repository;
  std::filesystem::path cache_directory;
  std::filesystem::path https_ca_file;
  unsigned refresh_seconds = 600;
  unsigned fetch_timeout_seconds = 900;  ///< For one repository by one protocol.
  std::string moa_content_type{net::provisional::moa_content_type};
  bool require_mapping_prefix = false;

  std::vector<net::Endpoint> caches;  ///< The most preferred first.
  std::optional<TlsConfig> tls;
  std::uint8_t moa_pdu_type = net::provisional::moa_pdu_type;

  /// And as many IPv6 ROAs. Anybody who holds addresses can sign any number of either.
  std::uint32_t max_authorisations = 4'000'000;

  std::string user;  ///< Whom our children become.
  std::filesystem::path state_file;

  bool operator==(const RpkiConfig&) const = default;
};

struct Config {
  static constexpr std::size_t max_file_size = 64 << 20;

  dataplane::Settings pe;
  Policy policy;
  std::vector<Candidate> rules;  ///< The local and the static ones.
  RpkiConfig rpki;
  host::Config host;
  std::optional<bgp::Config> bgp;

  std::optional<std::filesystem::path> socket;  ///< If it is not the default.
  std::optional<net::Endpoint> metrics;
  log::Level log_level = log::Level::info;
  unsigned drain_seconds = 1;

  /// Each setting in one line, with how to show it, which leaves out passwords.
  std::map<std::string, std::string> lines;
};

Result<Config> parse_config(std::string_view text, const std::filesystem::path& file);
Result<Config> load_config(const std::filesystem::path& file);

/// The keys whose change a reload cannot apply.
std::vector<std::string> needs_restart(const Config& running, const Config& wanted);
/// Lines that start with `-` or `+`.
std::vector<std::string> differences(const Config& running, const Config& wanted);

}  // namespace fourmap::control
