#include "dataplane/memif/memory.hpp"

#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>

namespace fourmap::dataplane {

MemifMemory::~MemifMemory() {
  for (unsigned i = 0; i < count_; ++i) munmap(regions_[i].start, regions_[i].size);
}

Result<> MemifMemory::add(const io::Fd& file, std::uint64_t size) {
  if (count_ == regions_.size()) return fail("more than {} regions", regions_.size());
  struct stat status{};
  if (fstat(file.get(), &status) != 0) return fail("a region without a file");
  // What lies past the file's end would raise SIGBUS, and no offset reaches past 4 GiB.
  size = std::min({size, std::uint64_t(status.st_size), std::uint64_t{1} << 32});
  void* const start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (start == MAP_FAILED) return fail("a region that cannot be mapped: {}", io::error_text());
  regions_[count_++] = {static_cast<std::uint8_t*>(start), size};
  return {};
}

}  // namespace fourmap::dataplane
