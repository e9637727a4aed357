// One of the kernel's longest-prefix tries, with prefixes as keys. Each call is a system call.
#pragma once

#include <bpf/bpf.h>

#include <algorithm>

#include "dataplane/xdp/maps.h"
#include "io/fd.hpp"
#include "io/log.hpp"
#include "net/prefix.hpp"

namespace fourmap::dataplane {

template <class Prefix, class Value>
class BpfTrie {
 public:
  /// Does not own the descriptor.
  explicit BpfTrie(int map) : map_(map) {}

  /// A failure is logged.
  bool store(const Prefix& prefix, const Value& value) {
    const Key key = key_of(prefix);
    if (bpf_map_update_elem(map_, &key, &value, BPF_ANY) == 0) return true;
    log::error("the XDP program's map lacks {}: {}", prefix, io::error_text());
    return false;
  }
  /// Leaves `value` as it is if there is no match.
  void load(const Prefix& prefix, Value& value) const {
    const Key key = key_of(prefix);
    bpf_map_lookup_elem(map_, &key, &value);
  }
  bool erase(const Prefix& prefix) {
    const Key key = key_of(prefix);
    return bpf_map_delete_elem(map_, &key) == 0;
  }

 private:
  using Key =
      std::conditional_t<std::same_as<Prefix, net::Ipv4Prefix>, steer_ipv4_key, steer_ipv6_key>;

  static Key key_of(const Prefix& prefix) {
    Key key{.length = prefix.length()};
    std::ranges::copy(prefix.address().to_bytes(), key.address);
    return key;
  }

  int map_;
};

}  // namespace fourmap::dataplane
