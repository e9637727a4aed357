// The shared memory of one memif connection. The peer can write all of it at any time.
#pragma once

#include <array>
#include <cstdint>

#include "dataplane/memif/protocol.hpp"
#include "io/fd.hpp"
#include "net/result.hpp"

namespace fourmap::dataplane {

class MemifMemory {
 public:
  MemifMemory() = default;
  MemifMemory(const MemifMemory&) = delete;
  MemifMemory& operator=(const MemifMemory&) = delete;
  ~MemifMemory();

  /// Maps the next region.
  Result<> add(const io::Fd& file, std::uint64_t size);
  [[nodiscard]] unsigned regions() const { return count_; }

  /// Null unless all these bytes lie in the region.
  [[nodiscard]] std::uint8_t* find(std::uint16_t region, std::uint32_t offset,
                                   std::size_t size) const {
    const Region& found = regions_[region % memif::max_regions];
    return region < count_ && offset + size <= found.size ? found.start + offset : nullptr;
  }
  /// Unchecked, and so only for prefetching.
  [[nodiscard]] std::uintptr_t address_of(const memif::Descriptor& descriptor) const {
    return reinterpret_cast<std::uintptr_t>(
               regions_[descriptor.region % memif::max_regions].start) +
           descriptor.offset;
  }

 private:
  struct Region {
    std::uint8_t* start = nullptr;
    std::size_t size = 0;
  };

  std::array<Region, memif::max_regions> regions_;
  unsigned count_ = 0;
};

}  // namespace fourmap::dataplane
