#include "io/stream.hpp"

#include <sys/socket.h>

#include "io/file.hpp"

namespace fourmap::io {
namespace {

/// One read for each turn of the loop, so that a busy peer starves nobody.
constexpr std::size_t read_size = 64 * 1024;

bool must_wait() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

Stream::Stream(Loop& loop, Fd socket, Handlers handlers)
    : socket_(std::move(socket)),
      watch_(std::in_place, loop, socket_.get()),
      handlers_(std::make_shared<const Handlers>(std::move(handlers))) {
  watch_->while_writable([this] { transmit(); });
  pause_reading(false);
}

Stream::~Stream() {
  *alive_ = false;
  if (watch_) send_queued();
}

void Stream::write(net::ByteView bytes) {
  if (!watch_ || bytes.empty()) return;
  if (queued() == 0) watch_->while_writable([this] { transmit(); });
  net::ByteWriter(output_).bytes(bytes);
}

void Stream::write(std::string_view text) { write(as_bytes(text)); }

void Stream::pause_reading(bool paused) {
  if (watch_) watch_->while_readable(paused ? Callback() : [this] { receive(); });
}

void Stream::receive() {
  if (!connected_) return transmit();
  std::array<std::uint8_t, read_size> buffer;
  const ssize_t size = recv(fd(), buffer.data(), buffer.size(), MSG_DONTWAIT);
  if (size < 0 && must_wait()) return;
  if (size <= 0) return end(size == 0 ? "the peer closed the connection" : error_text());
  net::ByteWriter(input_).bytes(std::span(buffer).first(size));
  deliver();
}

void Stream::deliver() {
  // Held here, so that the handler's view outlives a stream that it destroys.
  net::Bytes input = std::move(input_);
  const auto alive = alive_;
  const std::size_t consumed = std::shared_ptr(handlers_)->received(input);
  if (!*alive) return;
  input.erase(input.begin(), input.begin() + static_cast<std::ptrdiff_t>(consumed));
  input_ = std::move(input);
}

void Stream::transmit() {
  const auto handlers = handlers_;
  if (!connected_) {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(fd(), SOL_SOCKET, SO_ERROR, &error, &size);
    if (error != 0) return end(error_text(error));
    connected_ = true;
    if (handlers->connected) return handlers->connected();
  }
  const bool had_output = queued() > 0;
  if (!send_queued()) return end(error_text());
  if (queued() > 0) return;
  watch_->while_writable(nullptr);
  if (had_output && handlers->drained) handlers->drained();
}

bool Stream::send_queued() {
  if (queued() == 0) return true;
  const ssize_t size = send(fd(), &output_[sent_], queued(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (size < 0) return must_wait();
  sent_ += size;
  if (sent_ >= queued()) {
    output_.erase(output_.begin(), output_.begin() + static_cast<std::ptrdiff_t>(sent_));
    sent_ = 0;
  }
  return true;
}

void Stream::end(const std::string& reason) {
  watch_.reset();
  std::shared_ptr(handlers_)->closed(reason);
}

}  // namespace fourmap::io
