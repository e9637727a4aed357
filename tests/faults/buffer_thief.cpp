// Preloaded into fourmapd, this keeps all free packet buffers for as long as the file that
// BUFFER_THIEF_FLAG names exists. It acts as the one worker goes to sleep, to get at its cache too.
#include <dlfcn.h>
#include <poll.h>
#include <rte_mempool.h>
#include <unistd.h>

#include <cstdlib>
#include <vector>

namespace {

void follow_flag() {
  static auto& loot = *new std::vector<void*>;
  const char* flag = std::getenv("BUFFER_THIEF_FLAG");
  const bool wanted = flag != nullptr && access(flag, F_OK) == 0;
  if (wanted != loot.empty()) return;
  rte_mempool* pool = rte_mempool_lookup("packets0");
  if (pool == nullptr) return;
  if (wanted) {
    for (void* buffer = nullptr; rte_mempool_get(pool, &buffer) == 0;) loot.push_back(buffer);
  } else {
    rte_mempool_put_bulk(pool, loot.data(), loot.size());
    loot.clear();
  }
}

}  // namespace

extern "C" [[gnu::visibility("default")]] int thief_ppoll(pollfd* fds, nfds_t count,
                                                          const timespec* timeout,
                                                          const sigset_t* mask) __asm__("ppoll");

int thief_ppoll(pollfd* fds, nfds_t count, const timespec* timeout, const sigset_t* mask) {
  static auto* const real = reinterpret_cast<decltype(&thief_ppoll)>(dlsym(RTLD_NEXT, "ppoll"));
  follow_flag();
  return real(fds, count, timeout, mask);
}
