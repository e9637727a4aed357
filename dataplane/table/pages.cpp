#include "dataplane/table/pages.hpp"

#include <linux/mman.h>
#include <sys/mman.h>

#include <memory>
#include <new>
#include <utility>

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
  madvise(mapped_, mapped_size_, MADV_NOHUGEPAGE);
}

void Pages::make_huge() {
  if (std::exchange(huge_, true)) return;
  madvise(mapped_, mapped_size_, MADV_HUGEPAGE);
  // At once for what is written already. Kernels before 6.1 get there in the background.
  madvise(mapped_, mapped_size_, MADV_COLLAPSE);
}

Pages::~Pages() { munmap(mapped_, mapped_size_); }

}  // namespace fourmap::dataplane
