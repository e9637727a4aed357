// A buffered, non-blocking stream socket.
#pragma once

#include <optional>

#include "io/fd.hpp"
#include "io/loop.hpp"

namespace fourmap::io {

/// No handler runs from inside a member function but `deliver`, and any handler may destroy the
/// stream.
class Stream {
 public:
  struct Handlers {
    /// Gets all that has arrived and was not consumed before, and returns how much it consumed.
    /// It must bound what it leaves.
    std::function<std::size_t(net::ByteView)> received;
    /// The peer closed the connection, or it failed or could not be made. Nothing follows.
    std::function<void(const std::string& reason)> closed;
    /// Optional: all that was queued has gone to the kernel.
    Callback drained;
    /// Optional: the socket is connected. It may still be connecting when it is handed over.
    Callback connected;
  };

  Stream(Loop& loop, Fd socket, Handlers handlers);
  /// Sends what the kernel takes at once of what is still queued, and closes.
  ~Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  /// Queues without limit: a bulk sender looks at `queued` and goes on from `drained`.
  void write(net::ByteView bytes);
  void write(std::string_view text);
  [[nodiscard]] std::size_t queued() const { return output_.size() - sent_; }
  void pause_reading(bool paused);
  /// Calls `received` now, with what it left last time.
  void deliver();
  [[nodiscard]] int fd() const { return socket_.get(); }

 private:
  void receive();
  void transmit();
  bool send_queued();
  void end(const std::string& reason);

  Fd socket_;
  std::optional<Watch> watch_;  ///< Empty once the stream has ended.
  std::shared_ptr<const Handlers> handlers_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>(true);
  net::Bytes input_;
  net::Bytes output_;
  std::size_t sent_ = 0;
  bool connected_ = false;
};

}  // namespace fourmap::io
