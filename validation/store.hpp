// The last good copy of each publication point and trust anchor, kept apart from what is fetched.
#pragma once

#include <memory>
#include <optional>

#include "net/mapping.hpp"
#include "validation/common/bundle.hpp"
#include "validation/objects/crypto.hpp"

namespace fourmap::validation {

/// May be used from any thread.
class Store {
 public:
  virtual ~Store() = default;

  [[nodiscard]] virtual std::optional<Bundle> load(const Digest& key) const = 0;
  /// Even after a failure, `load` no longer gives the copy that was there.
  virtual Result<> save(const Digest& key, const Bundle& files, net::UnixTime expires) = 0;
  /// True if what `load` gives is one that could not be saved.
  [[nodiscard]] virtual bool is_unsaved(const Digest& key) const = 0;
  virtual void drop_expired(net::UnixTime now) = 0;
};

std::unique_ptr<Store> store_in_memory();
/// A bundle for each key, whose modification time is its expiry.
std::unique_ptr<Store> store_in(const Path& directory);

}  // namespace fourmap::validation
