// The directory of a publication server: its publishers, and the objects of each.
//
// A publisher's objects are one bundle, which is replaced in one step. The rsync tree and the RRDP
// files follow from the bundles, as a local CA's do from its own.
#pragma once

#include "validation/common/bundle.hpp"
#include "validation/protocol/setup.hpp"

namespace fourmap::validation::delegation {

struct RepositorySettings {
  RsyncUri rsync_uri;  ///< Each publisher has the directory of its handle in here.
  HttpsUri notification;
  std::string service_uri;  ///< Likewise.
};

struct Quota {
  std::size_t objects = 10'000;
  std::size_t bytes = 32 << 20;
};

struct PublisherAccount {
  net::Bytes identity;
  Quota quota;

  /// These two need no lock.
  static bool exists(const Path& repository, const std::string& handle);
  static Result<PublisherAccount> read(const Path& repository, const std::string& handle);
};

std::size_t total_size(const Bundle& objects);

/// It is locked while the object lives.
class Repository {
 public:
  static Result<Repository> create(const Path& directory, const RepositorySettings& settings);
  static Result<Repository> open(const Path& directory);

  /// One that is added again with the same identity keeps its objects, and gets the new quota.
  Result<protocol::RepositoryResponse> add_publisher(const protocol::SetupRequest& request,
                                                     Quota quota);
  /// Withdraws its objects too.
  Result<> remove_publisher(const std::string& handle);
  [[nodiscard]] std::vector<std::string> handles() const;

  [[nodiscard]] RsyncUri base_of(const std::string& handle) const;
  /// By their paths below that.
  [[nodiscard]] Result<Bundle> objects_of(const std::string& handle) const;
  /// Stores, and then publishes.
  Result<> replace_objects(const std::string& handle, const Bundle& objects);
  /// Publishes all that is stored, after a kill, a failure or damage.
  Result<> recover();

 private:
  Repository() = default;
  Result<> publish(const std::vector<std::string>& handles);

  Path directory_;
  io::Fd lock_;
  RepositorySettings settings_;
};

}  // namespace fourmap::validation::delegation
