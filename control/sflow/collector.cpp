#include "control/sflow/collector.hpp"

#include <netdb.h>

#include "io/file.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::control::sflow {
namespace {

constexpr std::chrono::minutes pause_between_warnings{1};

}  // namespace

Result<> Collector::open() {
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_DGRAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(endpoint_.port);
  if (const int error = getaddrinfo(endpoint_.host.c_str(), port.c_str(), &hints, &found)) {
    return fail("{}", gai_strerror(error));
  }
  std::memcpy(&address_, found->ai_addr, address_size_ = found->ai_addrlen);
  freeaddrinfo(found);
  socket_ = io::Fd(socket(address_.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket_) return fail("{}", io::error_text());
  return {};
}

Result<> Collector::try_send(net::ByteView datagram) {
  if (!socket_) TRY(open());
  if (sendto(socket_.get(), datagram.data(), datagram.size(), 0,
             reinterpret_cast<const sockaddr*>(&address_), address_size_) < 0) {
    return fail("{}", io::error_text());
  }
  return {};
}

void Collector::send(net::ByteView datagram) {
  const auto done = try_send(datagram);
  ++(done ? sent_ : failed_);
  if (done || io::Clock::now() < quiet_until_) return;
  quiet_until_ = io::Clock::now() + pause_between_warnings;
  log::warning("sFlow: cannot send to {}: {}", endpoint_, done.error());
}

}  // namespace fourmap::control::sflow
