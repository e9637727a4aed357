// validation/sign/ is a certification authority that lives in a directory. It signs and revokes
// MOAs, ROAs and child certificates (authorise.hpp), and publishes them (publisher.hpp).
//
// A `Ca` owns its directory, with the private key and all that it has issued. A `Publisher` owns
// `repository/` and `rrdp/`, which several CAs may share. Each holds a lock against other
// processes.
//
// It runs on the thread of the command. Only `Ca::sign` starts a pool, to generate keys.
#pragma once

#include "validation/objects/signed_object.hpp"
#include "validation/sign/ca_settings.hpp"
#include "validation/sign/issue.hpp"
#include "validation/sign/publisher.hpp"

namespace fourmap::validation {

/// It is locked while the object lives. Changes are made in memory, and count once `commit` has
/// replaced the one file that holds all that was issued. What is published follows from that file,
/// so `recover` needs no journal to finish a command that was killed.
class Ca {
 public:
  /// What an object is, apart from its key and its time.
  struct SigningRequest {
    std::string_view extension;
    std::string content_type;
    net::Bytes content;
    Resources resources;
    /// Without it, the object lasts a year and `renew` keeps it alive.
    std::optional<net::UnixTime> lifetime;
  };

  struct Product {
    std::string name;
    SignedObject object;  ///< Of a child CA, only the certificate.

    /// Whether it was signed for a fixed time, and is not to be renewed.
    [[nodiscard]] bool is_fixed() const;
  };

  /// Loads the CA and recovers it, with a warning in the log if there was anything to finish.
  static Result<Ca> open(const Path& directory);
  /// The same for a command that only reads, to which a failed recovery is only a warning.
  static Result<Ca> open_for_reading(const Path& directory);
  /// Locks and reads the directory, and writes nothing.
  static Result<Ca> load(const Path& directory);

  /// Deletes temporary files, publishes what is stored, and finishes the setup of a new CA. Returns
  /// whether there was anything to finish.
  Result<bool> recover();

  [[nodiscard]] const Path& directory() const { return directory_; }
  [[nodiscard]] const CaSettings& settings() const { return settings_; }
  [[nodiscard]] const Certificate& certificate() const { return certificate_; }
  [[nodiscard]] const net::Bytes& certificate_der() const { return certificate_der_; }
  [[nodiscard]] bool is_anchor() const { return certificate_.issuer_uri.empty(); }
  [[nodiscard]] net::UnixTime next_update() const { return period_.until; }

  /// Where a file of the CA's lies once it is published.
  [[nodiscard]] Path published(std::string_view name) const;

  /// Fails, naming the range, unless the CA holds it.
  [[nodiscard]] Result<> check_holds(const Range& range) const;
  /// Those whose names end in `extension`.
  [[nodiscard]] Result<std::vector<Product>> products(std::string_view extension) const;

  /// Signs each with a key of its own, and returns their names.
  std::vector<std::string> sign(const std::vector<SigningRequest>& requests);
  /// Returns the certificate, and its URI.
  std::pair<net::Bytes, RsyncUri> certify(const PublicKey& key, const Resources& resources,
                                          const PublicationUris& publication);
  /// Stores and publishes a child's certificate that `certify` made, but that was never committed.
  /// Does nothing if it is another CA's, or is stored, revoked or expired. Returns whether it did.
  Result<bool> commit_child(const net::Bytes& der);
  Result<> revoke(const std::string& name);
  /// Drops what has expired, and issues anew what has less than a third of its life left, or with
  /// `all` everything. Returns how many it issued.
  Result<std::size_t> renew(bool all);

  /// Issues a new CRL and manifest, stores and publishes.
  Result<> commit();

 private:
  Ca() = default;
  Result<> load_issued();
  [[nodiscard]] Result<Product> product(const std::string& name) const;
  /// Returns whether anything was out of date.
  Result<bool> publish(Publisher& publisher) const;
  [[nodiscard]] Result<bool> publish_stored() const;
  [[nodiscard]] Result<bool> register_with_parent() const;
  Result<> recover_and_log();

  Path directory_;
  io::Fd lock_;
  CaSettings settings_;
  Certificate certificate_;
  net::Bytes certificate_der_;
  Signer signer_;
  Bundle files_;
  std::vector<Revocation> revoked_;
  std::uint64_t number_ = 0;  ///< Of the last manifest and CRL.
  Period period_;             ///< Likewise.
};

/// From a little before now, for clocks that are behind.
Period period_of(net::UnixTime lifetime);

inline constexpr net::UnixTime anchor_lifetime = 3650 * io::day;
inline constexpr net::UnixTime product_lifetime = 365 * io::day;

}  // namespace fourmap::validation
