// Preloaded before libfaketime, this makes an event loop look at its timers every 20 ms at least.
// Linux's timer does not follow a clock that jumps. Also, libfaketime moves Asio's "at once", which
// is the absolute time of 1 ns, to below zero, and Linux refuses that.
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

extern "C" [[gnu::visibility("default")]] int timerfd_settime(int fd, int /*flags*/,
                                                              const itimerspec* wanted,
                                                              itimerspec* old) {
  constexpr long longest_ns = 20'000'000;
  itimerspec wait = *wanted;
  if (wait.it_value.tv_sec > 0 || wait.it_value.tv_nsec > longest_ns) {
    wait.it_value = {.tv_nsec = longest_ns};
  }
  return static_cast<int>(syscall(SYS_timerfd_settime, fd, 0, &wait, old));
}
