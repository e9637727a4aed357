// What a table says of an IPv4 address, as far as that decides between the workers and Linux. The
// XDP program's maps are made of this alone.
#pragma once

#include <absl/container/inlined_vector.h>

#include "net/mapping_prefix.hpp"

namespace fourmap::dataplane {

/// In order, each once.
using LocalPrefixes = absl::InlinedVector<net::MappingPrefix, 2>;

struct Ownership {
  enum class Destination : std::uint8_t {
    unclaimed,  ///< No rule, MOA or block of the domain covers it.
    local,      ///< Its best rule is local, or has a local backup.
    mapped,     ///< Its best rule is remote; or it is guarded and has none, falls back or is
                ///< blackholed.
  };

  Destination destination = Destination::unclaimed;
  /// Those under which mapped IPv6 may come for it. With any, it is also a local source.
  LocalPrefixes local_prefixes;
};

}  // namespace fourmap::dataplane
