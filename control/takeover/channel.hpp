// The connection between the two daemons of a take-over. It carries messages in JSON, which may
// come with descriptors, and the state stream of control/saved.
//
// Each frame has a header of eight octets: the length of the rest (four, big-endian), its `Kind`,
// a zero, and the number of descriptors that belong to it (two). Linux passes few descriptors at a
// time, so they travel ahead of their message, on frames that are otherwise empty.
#pragma once

#include <deque>
#include <nlohmann/json.hpp>
#include <optional>

#include "io/fd.hpp"
#include "io/loop.hpp"
#include "net/bytes.hpp"

namespace fourmap::control::takeover {

using Json = nlohmann::json;

/// Its `step` names it. A reader ignores the keys that it does not know.
struct Message {
  Json body;
  std::vector<io::Fd> descriptors;

  /// The step `fail`, which either side may send.
  static Message failure(const std::string& reason);

  [[nodiscard]] std::string step() const { return body.at("step"); }
  /// Of a failure, fit for the log.
  [[nodiscard]] std::string reason() const;
  /// Adds a duplicate, and returns what to put in the body for it: its place, or null for -1.
  Json attach(int fd);
  io::Fd detach(const Json& place);
};

class Channel {
 public:
  static constexpr std::size_t max_frame_size = 64 << 20;

  /// None of them may destroy the channel. An exception of the JSON library from `message` counts
  /// as a message that is not understood.
  struct Handlers {
    std::function<void(Message)> message;
    std::function<void(net::ByteView)> state;
    /// `reason` is empty if the other end has closed it. Nothing follows.
    std::function<void(const std::string& reason)> ended;
    io::Callback drained;  ///< Optional: all that was queued has gone to the kernel.
  };

  Channel(io::Loop& loop, io::Fd socket, Handlers handlers);

  void send(Message message);
  void send_state(net::ByteView bytes);
  [[nodiscard]] bool has_queued() const { return !output_.empty(); }
  /// While it is paused, no frame is delivered.
  void pause(bool paused);

 private:
  enum class Kind : std::uint8_t { message, state, descriptors };
  struct Frame {
    net::Bytes bytes;
    std::vector<io::Fd> descriptors;
    std::size_t sent = 0;
  };

  void queue(Kind kind, net::ByteView payload, std::size_t count, std::vector<io::Fd> descriptors);
  /// True if nothing is left.
  bool transmit();
  void receive();
  void deliver();
  void end(const std::string& reason);

  io::Fd socket_;
  io::Watch watch_;
  Handlers handlers_;
  std::deque<Frame> output_;
  net::Bytes input_;  ///< Never more than one frame.
  std::vector<io::Fd> descriptors_;
  bool ended_ = false;
};

}  // namespace fourmap::control::takeover
