#include "dataplane/dpdk/unmap_guard.hpp"

#include <rte_interrupts.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <mutex>

namespace fourmap::dataplane {
namespace {

struct Hook {
  std::mutex mutex;
  std::function<void()> wait;
};

// Never destroyed, because the interrupt thread runs while the process exits.
Hook& hook() {
  static auto* only = new Hook;
  return *only;
}

void wait_for_workers() {
  const std::scoped_lock lock(hook().mutex);
  if (hook().wait) hook().wait();
}

}  // namespace

UnmapGuard::UnmapGuard(std::function<void()> wait) {
  const std::scoped_lock lock(hook().mutex);
  hook().wait = std::move(wait);
}

UnmapGuard::~UnmapGuard() {
  const std::scoped_lock lock(hook().mutex);
  hook().wait = nullptr;
}

}  // namespace fourmap::dataplane

extern "C" [[gnu::visibility("default")]] int munmap(void* address, std::size_t size) noexcept {
  if (rte_thread_is_intr() != 0) fourmap::dataplane::wait_for_workers();
  return static_cast<int>(syscall(SYS_munmap, address, size));
}
