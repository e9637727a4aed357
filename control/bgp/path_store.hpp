// What many routes have in common, stored once and named by a small number.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>

#include "control/bgp/wire/attributes.hpp"
#include "net/prefix.hpp"

namespace fourmap::control::bgp {

struct Path {
  Attributes attributes;
  net::IpAddress next_hop;
  /// Of a path that we send with rules.
  net::Ipv6Prefix mapping_prefix;
  /// Of a path that we received: which of the peer's sessions brought it.
  std::uint32_t session = 0;

  bool operator==(const Path&) const = default;
};

using PathId = std::uint32_t;
inline constexpr PathId no_path = 0;

/// Counts references, and forgets a path with its last.
class PathStore {
 public:
  PathStore() = default;
  PathStore(const PathStore&) = delete;
  PathStore& operator=(const PathStore&) = delete;

  /// The caller holds one reference to the result.
  [[nodiscard]] PathId add(Path path);
  void retain(PathId id) { ++slots_[id].references; }
  void release(PathId id);

  const Path& operator[](PathId id) const { return slots_[id].path; }
  [[nodiscard]] bool holds(PathId id) const {
    return id < slots_.size() && slots_[id].references != 0;
  }
  [[nodiscard]] std::size_t size() const { return index_.size(); }

 private:
  struct Slot {
    Path path;
    std::uint32_t references = 0;
    std::uint32_t hash = 0;
  };

  /// The index holds numbers alone, and looks into the slots to hash and compare them.
  struct ByValue {
    const std::deque<Slot>* slots;
    std::size_t operator()(PathId id) const { return (*slots)[id].hash; }
    bool operator()(PathId one, PathId other) const {
      return one == other || (*slots)[one].path == (*slots)[other].path;
    }
  };

  void free_slot(PathId id);

  std::deque<Slot> slots_{1};
  std::vector<PathId> free_;
  absl::flat_hash_set<PathId, ByValue, ByValue> index_{0, ByValue{&slots_}, ByValue{&slots_}};
};

}  // namespace fourmap::control::bgp
