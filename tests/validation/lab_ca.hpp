// CAs that sign whatever they are told to, faults included, for tests and benchmarks.
#pragma once

#include "validation/objects/moa.hpp"
#include "validation/objects/roa.hpp"
#include "validation/sign/issue.hpp"

namespace fourmap::validation::lab {

/// As many different keys as wanted, at once: they differ by a pair from one small pool of primes.
/// They are worthless as secrets.
PrivateKey key(std::size_t index);

/// From a list with commas.
Resources resources(std::string_view list);

/// Where CAs publish.
struct Server {
  RsyncUri module;
  HttpsUri notification;
};

struct Ca {
  Signer signer;
  Period period;  ///< Of whatever it signs next.
  Bundle files;
  std::vector<Revocation> revoked;
  std::uint64_t number = 0;

  /// Writes `directory`/ta.tal, and the certificate below `directory`/repository.
  static Ca anchor(const Path& directory, const Resources& held, Period period,
                   std::string_view module = "rsync://lab.invalid/repository/",
                   const HttpsUri& notification = {});
  /// Certifies `key(key_index)` as NAME.cer. The child publishes in a directory named by its key,
  /// at this CA's server unless it has another.
  Ca child(const std::string& name, std::size_t key_index, const Resources& held,
           const std::optional<Server>& server = {});

  void add(const std::string& name, std::string_view type, net::Bytes content,
           const Resources& held);
  void add(const std::string& name, const Roa& roa);
  void add(const std::string& name, const Moa& moa);
  /// Puts it on the CRL, and leaves it published.
  void revoke(const std::string& name);

  /// The files, with a new CRL and manifest.
  Bundle issue(std::optional<Period> crl_period = {});
  /// Writes what `issue` gives, and returns their directory.
  Path publish(const Path& directory, std::optional<Period> crl_period = {});
  [[nodiscard]] std::string manifest_name() const;
};

}  // namespace fourmap::validation::lab
