// What an update group has been told, and the UPDATEs that lead from one such state to another.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

/// One NLRI of a block. Its mapping prefix is in the path.
struct Advertised {
  PathId path = no_path;
  std::uint32_t path_id = 0;  ///< 0 without ADD-PATH.
  PeerNumber source = 0;      ///< The peer that it came from, and which is never sent it.

  bool operator==(const Advertised&) const = default;
};
using AdvertisedList = absl::InlinedVector<Advertised, 1>;

/// Holds a reference to each path. Empty it with `dismantle` before it is destroyed.
class AdjRibOut {
 public:
  explicit AdjRibOut(PathStore& paths) : paths_(&paths) {}

  [[nodiscard]] AdvertisedList get(const net::Ipv4Prefix& block) const;
  void set(const net::Ipv4Prefix& block, const AdvertisedList& list);
  [[nodiscard]] bool contains(const net::Ipv4Prefix& block) const {
    return routes_.contains(block);
  }
  [[nodiscard]] RuleDatabase::Cursor next(const RuleDatabase::Cursor& after = {}) const {
    return routes_.next(after);
  }
  [[nodiscard]] bool empty() const { return routes_.empty(); }
  /// Removes a few thousand blocks. True if some are left.
  bool dismantle();

 private:
  PathStore* paths_;
  net::Ipv4Multimap<Advertised> routes_;
};

/// The UPDATEs for some blocks, encoded once for all the members of a group.
class UpdateRun {
 public:
  /// A member's share of it.
  struct Share {
    std::size_t messages = 0;
    std::ptrdiff_t routes = 0;  ///< How many more it holds afterwards.
  };

  UpdateRun(const PathStore& paths, Family family, const Dialect& dialect)
      : paths_(paths), family_(family), dialect_(dialect) {}

  /// Once for each block. `resend` announces unchanged routes too. The paths of `after` must stay
  /// in the store until `encode`.
  void add(const net::Ipv4Prefix& block, const AdvertisedList& before, const AdvertisedList& after,
           bool resend = false);
  void encode();
  Share write_for(PeerNumber member, const std::function<void(net::ByteView)>& write) const;

 private:
  /// Split horizon: all but one peer, or only that peer.
  struct Recipients {
    PeerNumber peer = 0;
    bool only = false;

    auto operator<=>(const Recipients&) const = default;
  };
  struct Announcement {
    PeerNumber source;
    PathId path;
    net::Ipv4Prefix block;
    std::uint32_t path_id;

    auto operator<=>(const Announcement&) const = default;
  };
  struct Part {
    Recipients to;
    net::Bytes bytes;
    std::size_t messages = 0;
  };

  [[nodiscard]] Nlri nlri_of(const net::Ipv4Prefix& block, const Advertised& route) const {
    return {block, paths_[route.path].mapping_prefix, route.path_id};
  }
  void count(const AdvertisedList& routes, int change);

  const PathStore& paths_;
  Family family_;
  const Dialect& dialect_;
  std::vector<Announcement> announced_;
  std::map<Recipients, std::vector<Nlri>> withdrawn_;
  std::vector<Part> parts_;
  std::ptrdiff_t routes_ = 0;
  absl::flat_hash_map<PeerNumber, std::ptrdiff_t> routes_by_source_;
};

}  // namespace fourmap::control::bgp
