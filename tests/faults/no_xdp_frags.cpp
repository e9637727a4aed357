// Preloaded, this answers as Linux before 5.18 does to a BPF program that is marked `xdp.frags`.
#include <dlfcn.h>
#include <linux/bpf.h>
#include <sys/syscall.h>

#include <cerrno>

// On x86-64, a variadic call passes these as any other does.
extern "C" [[gnu::visibility("default")]] long syscall(long number, long command, bpf_attr* request,
                                                       long third, long fourth, long fifth,
                                                       long sixth) {
  static const auto real = reinterpret_cast<long (*)(long, ...)>(dlsym(RTLD_NEXT, "syscall"));
  if (number == SYS_bpf && static_cast<int>(command) == BPF_PROG_LOAD &&
      (request->prog_flags & BPF_F_XDP_HAS_FRAGS) != 0) {
    errno = EINVAL;
    return -1;
  }
  return real(number, command, request, third, fourth, fifth, sixth);
}
