// The settings of the RPKI sources: the [rpki] section of the config.
#pragma once

#include <filesystem>
#include <optional>
#include <vector>

#include "net/address.hpp"
#include "net/rtr/moa_format.hpp"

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
  bool accept_rpstir2_moas = false;

  std::vector<net::Endpoint> caches;  ///< The most preferred first.
  std::optional<TlsConfig> tls;
  net::rtr::MoaFormat moa_pdu;

  /// And as many IPv6 ROAs. Anybody who holds addresses can sign any number of either.
  std::uint32_t max_authorisations = 4'000'000;

  std::string user;  ///< Whom our children become.
  std::filesystem::path state_file;

  bool operator==(const RpkiConfig&) const = default;
};

}  // namespace fourmap::control
