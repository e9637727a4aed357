// The Unix socket on which memif peers meet, and the thread that serves it. All server ports with
// the same address share one, and tell their clients apart by `id`. A client has one to itself, and
// connects again whenever it has no peer.
#pragma once

#include <sys/un.h>

#include <list>
#include <map>
#include <thread>

#include "dataplane/memif/handshake.hpp"
#include "dataplane/memif/link.hpp"
#include "dataplane/punt/packet_ring.hpp"

namespace fourmap::dataplane {

class MemifSocket {
 public:
  /// Serves `link` until `leave`. A client's first attempt is made at once, with the caller's
  /// privileges.
  static Result<std::shared_ptr<MemifSocket>> join(MemifLink& link);
  void leave(MemifLink& link);

  explicit MemifSocket(MemifSettings settings) : settings_(std::move(settings)) {}
  MemifSocket(const MemifSocket&) = delete;
  MemifSocket& operator=(const MemifSocket&) = delete;
  ~MemifSocket();

  /// The socket's thread has no capabilities, and a daemon that stays root has some. So where that
  /// thread may not connect, the control loop tries.
  void dial_if_forbidden();

  /// True if a client has reached its server, even if the handshake is not complete.
  [[nodiscard]] bool has_channel() const;

 private:
  using Clock = std::chrono::steady_clock;

  struct Channel {
    io::Fd socket;
    MemifLink* link = nullptr;  ///< At a server, null until the client has named it.
    std::optional<MemifHandshake> handshake;
  };

  Result<> listen();
  /// Returns the error number of `connect`, or 0.
  int dial();
  void report(int error);
  void accept_clients();
  /// False once the peer has left.
  Result<bool> serve(Channel& channel);
  Result<> claim(Channel& channel, const MemifLetter& letter);
  void run(const std::stop_token& stop);

  const MemifSettings settings_;  ///< Of the first port.
  io::Fd listener_;
  WakeupFd wakeup_;
  std::atomic<bool> forbidden_ = false;  ///< The thread's last attempt ended with EACCES.

  mutable std::mutex mutex_;
  std::map<std::uint32_t, MemifLink*> links_;
  std::list<Channel> channels_;
  Clock::time_point next_attempt_;
  Clock::duration pause_{};  ///< Before the attempt after that.

  std::jthread thread_;
};

}  // namespace fourmap::dataplane
