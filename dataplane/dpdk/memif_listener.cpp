#include "dataplane/dpdk/memif_listener.hpp"

#include <dlfcn.h>
#include <rte_interrupts.h>
#include <sys/stat.h>
#include <unistd.h>

#include <map>
#include <thread>

namespace fourmap::dataplane {
namespace {

thread_local MemifListener::Registration last_registration;

/// 0 if the descriptor is no open socket.
ino_t inode_of_socket(int fd) {
  struct stat status{};
  return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

}  // namespace

std::shared_ptr<MemifListener> MemifListener::of_probe(const std::string& socket,
                                                       const std::function<bool()>& probe) {
  static std::map<std::string, std::weak_ptr<MemifListener>> by_socket;
  std::erase_if(by_socket, [](const auto& each) { return each.second.expired(); });
  last_registration = {};
  if (!probe()) return nullptr;
  if (last_registration.handle == nullptr) return by_socket[socket].lock();
  auto listener = std::make_shared<MemifListener>(last_registration);
  by_socket[socket] = listener;
  return listener;
}

MemifListener::MemifListener(const Registration& registration)
    : registration_(registration),
      fd_(rte_intr_fd_get(registration.handle)),
      inode_(inode_of_socket(fd_)) {}

MemifListener::~MemifListener() {
  if (inode_ != 0 && inode_of_socket(fd_) == inode_) close(fd_);
}

void MemifListener::stop_accepting() const {
  const auto& [handle, handler, argument] = registration_;
  while (rte_intr_callback_unregister(handle, handler, argument) == -EAGAIN) {
    std::this_thread::yield();  // The handler is running.
  }
}

}  // namespace fourmap::dataplane

extern "C" [[gnu::visibility("default")]] int rte_intr_callback_register(
    const rte_intr_handle* intr_handle, rte_intr_callback_fn cb, void* cb_arg) {
  static const auto dpdks = reinterpret_cast<decltype(&rte_intr_callback_register)>(
      dlsym(RTLD_NEXT, "rte_intr_callback_register"));
  const int status = dpdks(intr_handle, cb, cb_arg);
  if (status == 0) fourmap::dataplane::last_registration = {intr_handle, cb, cb_arg};
  return status;
}
