// CAs that sign whatever they are told to, faults included, for tests and benchmarks.
#pragma once

#include "validation/objects/moa.hpp"
#include "validation/objects/roa.hpp"
#include "validation/sign/issue.hpp"

namespace fourmap::validation::lab {

/// As many different keys as wanted, at once: each is a pair from one small pool of primes. They
/// are worthless as secrets.
PrivateKey key(std::size_t index);

/// From a list with commas.
Resources resources(std::string_view list);

struct Ca {
  Signer signer;
  Period period;  ///< Of whatever it signs next.
  Bundle files;
  std::vector<Revocation> revoked;
  std::uint64_t number = 0;

  /// Writes `directory`/ta.tal, and the certificate below `directory`/repository.
  static Ca anchor(const Path& directory, const Resources& held, Period period,
                   std::string_view module = "rsync://lab.invalid/repository/");
  /// Certifies `key(key_index)` as NAME.cer. The child publishes in a directory named by its key.
  Ca child(const std::string& name, std::size_t key_index, const Resources& held);

  void add(const std::string& name, std::string_view type, net::Bytes content,
           const Resources& held);
  void add(const std::string& name, const Roa& roa);
  void add(const std::string& name, const Moa& moa);
  /// Puts it on the CRL, and leaves it published.
  void revoke(const std::string& name);

  /// Writes the files with a new CRL and manifest, and returns their directory.
  Path publish(const Path& directory, std::optional<Period> crl_period = {});
  [[nodiscard]] std::string manifest_name() const;
};

}  // namespace fourmap::validation::lab
