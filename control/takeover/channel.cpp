#include "control/takeover/channel.hpp"

#include <sys/socket.h>

#include <cstring>

namespace fourmap::control::takeover {
namespace {

constexpr std::size_t header_size = 8;
/// Below Linux's SCM_MAX_FD.
constexpr std::size_t descriptors_in_a_frame = 200;
constexpr std::size_t max_descriptors = 4096;

struct Ancillary {
  alignas(cmsghdr) std::array<std::uint8_t, CMSG_SPACE(descriptors_in_a_frame * sizeof(int))> bytes;
};

}  // namespace

Message Message::failure(const std::string& reason) {
  return {{{"step", "fail"}, {"reason", reason}}};
}

std::string Message::reason() const {
  return net::printable(body.at("reason").get<std::string>(), 1000);
}

Json Message::attach(int fd) {
  if (fd < 0) return nullptr;
  descriptors.push_back(io::Fd::duplicate(fd));
  return descriptors.size() - 1;
}

io::Fd Message::detach(const Json& place) {
  if (place.is_null() || place.get<std::size_t>() >= descriptors.size()) return {};
  return std::move(descriptors[place.get<std::size_t>()]);
}

Channel::Channel(io::Loop& loop, io::Fd socket, Handlers handlers)
    : socket_(std::move(socket)), watch_(loop, socket_.get()), handlers_(std::move(handlers)) {
  pause(false);
}

void Channel::pause(bool paused) {
  watch_.while_readable(paused || ended_ ? io::Callback() : [this] { receive(); });
}

void Channel::send(Message message) {
  const std::size_t count = message.descriptors.size();
  for (std::size_t first = 0; first < count; first += descriptors_in_a_frame) {
    const auto some = std::span(message.descriptors)
                          .subspan(first, std::min(descriptors_in_a_frame, count - first));
    queue(Kind::descriptors, {}, 0,
          {std::move_iterator(some.begin()), std::move_iterator(some.end())});
  }
  const std::string text = message.body.dump(-1, ' ', false, Json::error_handler_t::replace);
  queue(Kind::message, net::Bytes(text.begin(), text.end()), count, {});
}

void Channel::send_state(net::ByteView bytes) {
  if (!bytes.empty()) queue(Kind::state, bytes, 0, {});
}

void Channel::queue(Kind kind, net::ByteView payload, std::size_t count,
                    std::vector<io::Fd> descriptors) {
  net::Bytes bytes(header_size + payload.size());
  net::store<std::uint32_t>(bytes.data(), payload.size());
  bytes[4] = std::to_underlying(kind);
  net::store<std::uint16_t>(&bytes[6], count);
  std::ranges::copy(payload, bytes.begin() + header_size);
  output_.push_back({std::move(bytes), std::move(descriptors)});
  if (transmit()) return;
  watch_.while_writable([this] {
    if (!transmit()) return;
    watch_.while_writable({});
    if (handlers_.drained) handlers_.drained();
  });
}

bool Channel::transmit() {
  while (!output_.empty()) {
    Frame& frame = output_.front();
    iovec rest{&frame.bytes[frame.sent], frame.bytes.size() - frame.sent};
    msghdr header{.msg_iov = &rest, .msg_iovlen = 1};
    Ancillary ancillary{};
    if (const std::size_t size = frame.descriptors.size() * sizeof(int); size != 0) {
      header.msg_control = ancillary.bytes.data();
      header.msg_controllen = CMSG_SPACE(size);
      cmsghdr& rights = *CMSG_FIRSTHDR(&header);
      rights.cmsg_len = CMSG_LEN(size);
      rights.cmsg_level = SOL_SOCKET;
      rights.cmsg_type = SCM_RIGHTS;
      for (std::size_t i = 0; i < frame.descriptors.size(); ++i) {
        net::store_raw<int>(CMSG_DATA(&rights) + i * sizeof(int), frame.descriptors[i].get());
      }
    }
    const ssize_t sent = sendmsg(socket_.get(), &header, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (sent < 0 && errno == EAGAIN) return false;
    if (sent < 0) {
      // The reading side reports the end, after all that the other has sent.
      shutdown(socket_.get(), SHUT_RDWR);
      output_.clear();
      break;
    }
    frame.descriptors.clear();
    frame.sent += sent;
    if (frame.sent == frame.bytes.size()) output_.pop_front();
  }
  return true;
}

void Channel::receive() {
  const auto frame_size = [this] {
    return header_size +
           (input_.size() < header_size ? 0 : net::load<std::uint32_t>(input_.data()));
  };
  while (input_.size() < frame_size()) {
    const std::size_t had = input_.size();
    if (frame_size() > max_frame_size) return end("it has sent a frame that is too long");
    input_.resize(std::min(frame_size(), had + (1 << 18)));
    iovec room{&input_[had], input_.size() - had};
    Ancillary ancillary{};
    msghdr header{.msg_iov = &room,
                  .msg_iovlen = 1,
                  .msg_control = ancillary.bytes.data(),
                  .msg_controllen = ancillary.bytes.size()};
    const ssize_t size = recvmsg(socket_.get(), &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0 && errno == EAGAIN) return input_.resize(had);
    if (size <= 0) return end("");
    input_.resize(had + size);
    if (const cmsghdr* rights = CMSG_FIRSTHDR(&header)) {
      for (std::size_t at = 0; at < rights->cmsg_len - CMSG_LEN(0); at += sizeof(int)) {
        descriptors_.emplace_back(net::load_raw<int>(CMSG_DATA(rights) + at));
      }
    }
    if ((header.msg_flags & MSG_CTRUNC) != 0 || descriptors_.size() > max_descriptors) {
      return end("it has sent more descriptors than this process may have open");
    }
  }
  deliver();
}

void Channel::deliver() {
  const net::Bytes frame = std::exchange(input_, {});
  const net::ByteView payload = std::span(frame).subspan(header_size);
  if (Kind{frame[4]} == Kind::state && handlers_.state) handlers_.state(payload);
  if (Kind{frame[4]} != Kind::message) return;
  if (net::load<std::uint16_t>(&frame[6]) != descriptors_.size()) {
    return end("a message has come without its descriptors");
  }
  try {
    handlers_.message(
        {Json::parse(payload.begin(), payload.end()), std::exchange(descriptors_, {})});
  } catch (const Json::exception& error) {
    end(fmt::format("a message is not understood: {}", net::printable(error.what())));
  }
}

void Channel::end(const std::string& reason) {
  ended_ = true;
  pause(true);
  handlers_.ended(reason);
}

}  // namespace fourmap::control::takeover
