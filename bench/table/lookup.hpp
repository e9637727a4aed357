// The fast path's search of the far side, without the packets around it.
#pragma once

#include "dataplane/table/lpm.hpp"
#include "dataplane/worker/worker.hpp"

namespace fourmap::dataplane {

/// For `Worker::burst_size` addresses.
using BulkLookup = void(const Lpm& lpm, const std::uint32_t* addresses, Leaf* leaves);

namespace scalar {
BulkLookup look_up;
}
namespace avx2 {
BulkLookup look_up;
}
namespace avx512 {
BulkLookup look_up;
}

}  // namespace fourmap::dataplane
