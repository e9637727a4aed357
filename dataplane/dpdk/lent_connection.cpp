#include "dataplane/dpdk/lent_connection.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <utility>

namespace fourmap::dataplane {
namespace {

thread_local int lent_connection = -1;

}  // namespace

LentConnection::LentConnection(int connection) { lent_connection = connection; }

LentConnection::~LentConnection() { lent_connection = -1; }

}  // namespace fourmap::dataplane

extern "C" [[gnu::visibility("default")]] int connect(int fd, const sockaddr* addr, socklen_t len) {
  int& lent = fourmap::dataplane::lent_connection;
  // The log may connect meanwhile, but with datagrams.
  int type = 0;
  socklen_t size = sizeof type;
  if (lent >= 0 && addr->sa_family == AF_UNIX &&
      getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type != SOCK_DGRAM) {
    return dup3(std::exchange(lent, -1), fd, O_CLOEXEC) < 0 ? -1 : 0;
  }
  static const auto libcs = reinterpret_cast<decltype(&connect)>(dlsym(RTLD_NEXT, "connect"));
  return libcs(fd, addr, len);
}
