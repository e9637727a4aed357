#include "dataplane/table/pages.hpp"

#include <sys/mman.h>

#include <memory>
#include <new>

namespace fourmap::dataplane {

namespace {
constexpr std::size_t hugepage = 2 << 20;
}

Pages::Pages(std::size_t size)
    : mapped_size_(size + 2 * hugepage),
      mapped_(mmap(nullptr, mapped_size_, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)),
      aligned_(mapped_) {
  if (mapped_ == MAP_FAILED) throw std::bad_alloc();
  std::size_t space = mapped_size_;
  std::align(hugepage, size, aligned_, space);
  madvise(aligned_, space, MADV_HUGEPAGE);  // Without them lookups are only slower.
}

Pages::~Pages() { munmap(mapped_, mapped_size_); }

}  // namespace fourmap::dataplane
