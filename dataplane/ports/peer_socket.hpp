// The socket to the peer of a virtio-user port, or of a memif client. We connect or listen without
// waiting, and the driver is started as a client on the connection once there is one. When the peer
// leaves, the device is closed, and all begins again. One thread at a time may use this.
#pragma once

#include "dataplane/api/device_string.hpp"
#include "dataplane/dpdk/lent_connection.hpp"
#include "io/fd.hpp"

namespace fourmap::dataplane {

class PeerSocket {
 public:
  /// Null if the device has no such socket file.
  static std::unique_ptr<PeerSocket> of(const DeviceString& device);
  PeerSocket(DeviceString device, std::string path);
  PeerSocket(const PeerSocket&) = delete;
  PeerSocket& operator=(const PeerSocket&) = delete;
  ~PeerSocket() { close(); }

  /// What DPDK is to open.
  [[nodiscard]] DeviceString for_driver() const;

  /// Does nothing for a client, or if it listens already. An empty `group` leaves the file alone.
  Result<> listen(const std::string& group);
  [[nodiscard]] bool is_listening() const { return bool(listener_); }
  [[nodiscard]] bool has_caller() const;

  /// False if the peer is not there. An error if it is, and cannot be used.
  Result<bool> reach();
  /// After `reach`, for the driver's call that connects.
  [[nodiscard]] LentConnection lend();
  /// The driver now has the connection to itself.
  void let_go() { connection_ = {}; }
  /// Ends a connection that was lent. A driver whose probe has failed may never close its copy.
  void hang_up();
  /// Also stops listening, and removes the file.
  void close();

 private:
  [[nodiscard]] bool is_virtio() const { return device_.is("net_virtio_user"); }
  Result<io::Fd> dial() const;
  Result<bool> await_answer();

  DeviceString device_;
  std::string path_;
  io::Fd listener_;
  io::Fd connection_;
  bool lent_ = false;
};

}  // namespace fourmap::dataplane
