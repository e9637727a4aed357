#include "dataplane/table/pages.hpp"

#include <linux/mman.h>
#include <sys/mman.h>

#include <algorithm>
#include <memory>
#include <new>
#include <system_error>
#include <utility>
#include <vector>

#include "dataplane/dpdk/numa.hpp"

namespace fourmap::dataplane {

namespace {
constexpr std::size_t page = 4 << 10;
constexpr std::size_t hugepage = 2 << 20;
}  // namespace

Pages::Pages(std::size_t size)
    : mapped_size_(size + 2 * hugepage),
      mapped_(mmap(nullptr, mapped_size_, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)),
      aligned_(mapped_) {
  if (mapped_ == MAP_FAILED) throw std::bad_alloc();
  std::size_t space = mapped_size_;
  std::align(hugepage, size, aligned_, space);
  madvise(mapped_, mapped_size_, MADV_NOHUGEPAGE);
  // For good, or Linux's NUMA balancing would draw the pages towards the table writer.
  move_to_node(mapped_, mapped_size_, NodePreference::current());
}

void Pages::make_huge() {
  if (std::exchange(huge_, true)) return;
  madvise(mapped_, mapped_size_, MADV_HUGEPAGE);
  try {
    collapser_ = std::jthread([this](const std::stop_token& stop) {
      for (std::size_t offset = 0; offset + 2 * hugepage < mapped_size_; offset += hugepage) {
        if (!stop.stop_requested()) madvise(at<std::byte>(offset), hugepage, MADV_COLLAPSE);
      }
    });
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
    // Then khugepaged does it within minutes, as it does for kernels before 6.1.
  }
}

std::size_t Pages::resident_bytes() const {
  std::vector<unsigned char> states((mapped_size_ + page - 1) / page);
  mincore(mapped_, mapped_size_, states.data());
  return page * std::ranges::count_if(states, [](unsigned char state) { return (state & 1) != 0; });
}

Pages::~Pages() {
  collapser_ = {};
  munmap(mapped_, mapped_size_);
}

}  // namespace fourmap::dataplane
