#include "dataplane/ports/peer_socket.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>

#include "dataplane/ports/socket_file.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// VHOST_USER_GET_FEATURES in version 1 of the protocol, and the size of its answer. It changes
/// nothing, and may come first.
constexpr std::array<std::uint32_t, 3> get_features{1, 1, 0};
constexpr std::size_t features_size = sizeof get_features + sizeof(std::uint64_t);
constexpr int milliseconds_for_features = 1000;
/// The virtio driver waits for each answer, also as it closes the device.
constexpr timeval patience_of_driver{.tv_sec = 5};

bool becomes_readable(const io::Fd& socket, int milliseconds) {
  pollfd asked{.fd = socket.get(), .events = POLLIN};
  return poll(&asked, 1, milliseconds) > 0;
}

}  // namespace

std::unique_ptr<PeerSocket> PeerSocket::of(const DeviceString& device) {
  if (!device.connects_once()) return nullptr;
  const auto path = device.socket_path();
  return path ? std::make_unique<PeerSocket>(device, *path) : nullptr;
}

PeerSocket::PeerSocket(DeviceString device, std::string path)
    : device_(std::move(device)), path_(std::move(path)) {}

DeviceString PeerSocket::for_driver() const {
  DeviceString client = device_;
  // With an abstract name, memif does not look at the folder.
  client.remove(is_virtio() ? "server" : "socket-abstract");
  return client;
}

Result<> PeerSocket::listen(const std::string& group) {
  if (listener_ || !device_.listening_path()) return {};
  remove_dead_socket(path_);
  const sockaddr_un address = socket_address(path_);
  io::Fd made(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (bind(made.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      ::listen(made.get(), 1) != 0) {
    const std::string cause = io::error_text();
    return fail("cannot listen on {}: {}", net::printable(path_), cause);
  }
  listener_ = std::move(made);
  const Result<> opened = group.empty() ? Result<>() : open_socket_to_group(path_, group);
  if (!opened) close();
  return opened;
}

bool PeerSocket::has_caller() const { return listener_ && becomes_readable(listener_, 0); }

Result<io::Fd> PeerSocket::dial() const {
  const int type = is_virtio() ? SOCK_STREAM : SOCK_SEQPACKET;
  io::Fd made(socket(AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const sockaddr_un address = socket_address(path_);
  if (made &&
      connect(made.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0) {
    fcntl(made.get(), F_SETFL, 0);  // The drivers expect to block.
    return made;
  }
  const int code = errno;
  if (code == ENOENT || code == ECONNREFUSED) return io::Fd();
  if (code == EACCES) return std::unexpected(socket_is_forbidden(path_));
  if (code == EAGAIN) return fail("the peer on {} does not answer", net::printable(path_));
  return fail("cannot connect to {}: {}", net::printable(path_), io::error_text(code));
}

Result<bool> PeerSocket::reach() {
  io::Fd fresh;
  if (listener_) {
    fresh = io::Fd(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
  } else if (!connection_) {
    fresh = TRY(dial());
  }
  if (fresh) {
    connection_ = std::move(fresh);
    if (is_virtio())
      send(connection_.get(), get_features.data(), sizeof get_features, MSG_NOSIGNAL);
  }
  if (!connection_) return false;
  return is_virtio() ? await_answer() : true;
}

/// The driver's probe would wait for a frozen peer with DPDK's bus locked. The question stays open
/// for the next call.
Result<bool> PeerSocket::await_answer() {
  if (!becomes_readable(connection_, milliseconds_for_features)) {
    return fail("the peer on {} does not answer", net::printable(path_));
  }
  setsockopt(connection_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience_of_driver,
             sizeof patience_of_driver);
  std::array<std::uint32_t, features_size / sizeof(std::uint32_t)> answer{};
  const ssize_t size = recv(connection_.get(), answer.data(), features_size, MSG_WAITALL);
  if (size == features_size && answer[0] == get_features[0]) return true;
  connection_ = {};
  if (size <= 0) return false;
  return fail("the peer on {} is no vhost-user back end", net::printable(path_));
}

LentConnection PeerSocket::lend() {
  lent_ = true;
  return LentConnection(connection_.get());
}

void PeerSocket::hang_up() {
  if (!std::exchange(lent_, false) || !connection_) return;
  shutdown(connection_.get(), SHUT_RDWR);
  connection_ = {};
}

void PeerSocket::close() {
  if (listener_) unlink(path_.c_str());
  listener_ = {};
  connection_ = {};
}

}  // namespace fourmap::dataplane
