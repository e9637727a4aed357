// validation/sign/ is a certification authority that lives in a directory. It signs and revokes
// MOAs, ROAs and child certificates (authorise.hpp), and publishes them (publisher.hpp).
//
// A `Ca` owns its directory, with its private keys and all that it has issued. A local CA has one
// key, and publishes through a `Publisher`, which owns `repository/` and `rrdp/`; several CAs may
// share one. Each holds a lock against other processes. A delegated CA has a key for each resource
// class of its parent, and two during a rollover. It only stores: validation/delegation/ gets its
// certificates and publishes for it.
//
// It runs on its caller's thread. Only `Ca::sign` starts a pool, to generate keys.
#pragma once

#include <list>
#include <span>

#include "validation/sign/ca_instance.hpp"
#include "validation/sign/ca_settings.hpp"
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
    /// Null if it is withdrawn: kept unsigned, until the CA holds its resources again. Its
    /// certificate then has only the resources and the expiry.
    const CaInstance* issuer = nullptr;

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
  [[nodiscard]] bool is_delegated() const { return !settings_.handle.empty(); }
  [[nodiscard]] bool is_anchor() const {
    return !is_delegated() && certificate().issuer_uri.empty();
  }
  /// These two are of a local CA.
  [[nodiscard]] const Certificate& certificate() const { return instances_.front().certificate; }
  [[nodiscard]] const net::Bytes& certificate_der() const {
    return instances_.front().certificate_der;
  }
  /// When the first manifest goes stale; 0 if there is none.
  [[nodiscard]] net::UnixTime next_update() const;

  [[nodiscard]] std::list<CaInstance>& instances() { return instances_; }
  [[nodiscard]] const std::list<CaInstance>& instances() const { return instances_; }
  /// Null if there is none.
  [[nodiscard]] CaInstance* instance(std::string_view class_name,
                                     CaInstance::Role role = CaInstance::Role::current);
  /// The instance that signs for all of `ranges`, or null. A local CA's only one always does.
  [[nodiscard]] const CaInstance* holder_of(std::span<const Range> ranges) const;

  /// Where a file of the CA's lies once it is published: a path, or a delegated CA's URI.
  [[nodiscard]] Path published(std::string_view name) const;

  /// Fails, naming the range, unless the CA holds it.
  [[nodiscard]] Result<> check_holds(const Range& range) const;
  /// Those whose names end in `extension`, but for the copies that an old key still has.
  [[nodiscard]] Result<std::vector<Product>> products(std::string_view extension) const;
  [[nodiscard]] std::vector<Product> withdrawn(std::string_view extension) const;

  /// Signs each with a key of its own, and returns their names. One without a holder is withdrawn.
  std::vector<std::string> sign(const std::vector<SigningRequest>& requests);
  /// Stores and publishes a local child's certificate that was made, but never committed.
  /// Does nothing if it is another CA's, or is stored, revoked or expired. Returns whether it did.
  Result<bool> commit_child(const net::Bytes& der);
  Result<> revoke(const std::string& name);
  /// Drops what has expired, and issues anew what has less than a third of its life left, or with
  /// `all` everything. Returns how many it issued.
  Result<std::size_t> renew(bool all);

  /// Makes and saves a key for a delegated CA, to publish in `repository`.
  Result<CaInstance*> add_instance(const std::string& class_name, const RsyncUri& repository,
                                   const HttpsUri& notification);
  /// Copies the instance's MOAs and ROAs among the withdrawn, from where `refit` signs them anew.
  Result<> copy_to_withdrawn(const CaInstance& instance);

  /// Issues a new CRL and manifest for each key, and stores. A local CA publishes too.
  Result<> commit();
  /// Stores a change that concerns no published file.
  Result<> store();
  /// What a delegated CA has stored for publication, by URI. It needs neither the lock nor a key.
  static Result<Bundle> stored_files(const Path& directory);

 private:
  Ca() = default;
  Result<> load_local();
  Result<> load_delegated();
  [[nodiscard]] Bundle delegated_bundle() const;
  void destroy_unused_keys() const;
  std::string withdraw(const SigningRequest& request);
  /// Returns whether anything was out of date.
  Result<bool> publish(Publisher& publisher) const;
  [[nodiscard]] Result<bool> publish_stored() const;
  [[nodiscard]] Result<bool> register_with_parent() const;
  Result<> recover_and_log();

  Path directory_;
  io::Fd lock_;
  CaSettings settings_;
  std::list<CaInstance> instances_;
  std::map<std::string, SignedObject> withdrawn_;
};

}  // namespace fourmap::validation
