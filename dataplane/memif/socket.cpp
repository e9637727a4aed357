#include "dataplane/memif/socket.hpp"

#include <poll.h>
#include <sys/socket.h>

#include "dataplane/ports/socket_file.hpp"
#include "io/privileges.hpp"
#include "net/text.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// A server that has just lost a client may take a moment to notice, so the first pauses are short.
constexpr std::chrono::milliseconds shortest_memif_pause{5}, longest_memif_pause{1000};
/// Clients that have not yet named a port. The oldest makes room for a new one.
constexpr std::ptrdiff_t most_nameless_clients = 64;

/// The arguments of `bind` and `connect`.
int with_address(const MemifSettings& settings, int socket, auto call) {
  const sockaddr_un address =
      socket_address(std::string(settings.is_abstract ? 1 : 0, '\0') + settings.socket);
  // An abstract name has no zero at its end.
  const std::size_t size = offsetof(sockaddr_un, sun_path) + settings.socket.size() + 1;
  return call(socket, reinterpret_cast<const sockaddr*>(&address), size);
}

io::Fd new_memif_socket() {
  return io::Fd(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

/// The arguments of `sendmsg` and `recvmsg`, with room for one file.
struct Envelope {
  explicit Envelope(memif::Message& message) : body{&message, sizeof message} {}

  iovec body;
  alignas(cmsghdr) std::array<std::uint8_t, CMSG_SPACE(sizeof(int))> rights{};
  // Not the size with its padding, for which Linux would install a second file.
  msghdr header{.msg_iov = &body,
                .msg_iovlen = 1,
                .msg_control = rights.data(),
                .msg_controllen = CMSG_LEN(sizeof(int))};
};

bool post(const io::Fd& socket, MemifLetter letter) {
  Envelope envelope(letter.message);
  cmsghdr* const rights = CMSG_FIRSTHDR(&envelope.header);
  *rights = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
  net::store_raw(CMSG_DATA(rights), letter.file.get());
  if (!letter.file) envelope.header.msg_controllen = 0;
  return sendmsg(socket.get(), &envelope.header, MSG_NOSIGNAL) == sizeof letter.message;
}

/// Returns what `recvmsg` does.
ssize_t collect(const io::Fd& socket, MemifLetter& letter) {
  Envelope envelope(letter.message);
  const ssize_t size = recvmsg(socket.get(), &envelope.header, MSG_CMSG_CLOEXEC);
  if (const cmsghdr* rights = size > 0 ? CMSG_FIRSTHDR(&envelope.header) : nullptr) {
    letter.file = io::Fd(net::load_raw<int>(CMSG_DATA(rights)));
  }
  return size;
}

void say_goodbye(const io::Fd& socket, std::string_view reason) {
  post(socket, MemifLetter::of(
                   memif::Disconnect{0, memif_field<decltype(memif::Disconnect::reason)>(reason)}));
}

}  // namespace

Result<std::shared_ptr<MemifSocket>> MemifSocket::join(MemifLink& link) {
  static std::mutex servers_mutex;
  static std::map<std::pair<bool, std::string>, std::weak_ptr<MemifSocket>> servers;
  const MemifSettings& settings = link.settings;
  const std::scoped_lock all_held(servers_mutex);
  std::erase_if(servers, [](const auto& each) { return each.second.expired(); });
  std::weak_ptr<MemifSocket> unshared;
  auto& known = settings.is_server ? servers[{settings.is_abstract, settings.socket}] : unshared;
  std::shared_ptr<MemifSocket> socket = known.lock();
  if (!socket) {
    known = socket = std::make_shared<MemifSocket>(settings);
    if (settings.is_server) TRY(socket->listen());
  }
  if (settings.is_server && !settings.is_abstract && !settings.group.empty()) {
    TRY(open_socket_to_group(settings.socket, settings.group));
  }

  const std::scoped_lock held(socket->mutex_);
  if (!socket->thread_.joinable()) {
    try {
      socket->thread_ = std::jthread([self = socket.get(), reserved = io::reserved_capabilities()](
                                         const std::stop_token& stop) {
        // It talks to a peer, so it must not inherit what only its maker should keep.
        if (reserved != 0) io::keep_only(~reserved);
        self->run(stop);
      });
    } catch (const std::system_error& error) {
      return fail("cannot start a thread for memif: {}", error.code().message());
    }
  }
  if (!socket->links_.emplace(settings.id, &link).second) {
    return fail("another port has the id {} on {}", settings.id, net::printable(settings.socket));
  }
  if (!settings.is_server) socket->report(socket->dial());
  return socket;
}

void MemifSocket::leave(MemifLink& link) {
  const std::scoped_lock held(mutex_);
  links_.erase(link.settings.id);
  link.disconnect("");
  std::erase_if(channels_, [&](const Channel& channel) {
    if (channel.link == &link) say_goodbye(channel.socket, "the port is closed");
    return channel.link == &link;
  });
  wakeup_.signal();  // A socket stays open while it is polled.
}

MemifSocket::~MemifSocket() {
  thread_.request_stop();
  wakeup_.signal();
  if (thread_.joinable()) thread_.join();
  if (listener_ && !settings_.is_abstract) unlink(settings_.socket.c_str());
}

bool MemifSocket::has_channel() const {
  const std::scoped_lock held(mutex_);
  return !channels_.empty();
}

Result<> MemifSocket::listen() {
  if (!settings_.is_abstract) remove_dead_socket(settings_.socket);
  io::Fd made = new_memif_socket();
  const bool has_owner = !settings_.is_abstract &&
                         (settings_.owner != uid_t(-1) || settings_.owner_group != gid_t(-1));
  if (with_address(settings_, made.get(), bind) != 0 ||
      ::listen(made.get(), most_nameless_clients) != 0 ||
      (has_owner &&
       lchown(settings_.socket.c_str(), settings_.owner, settings_.owner_group) != 0)) {
    const std::string cause = io::error_text();
    return fail("{} cannot listen on {}: {}", net::printable(settings_.name),
                net::printable(settings_.socket), cause);
  }
  listener_ = std::move(made);
  return {};
}

int MemifSocket::dial() {
  pause_ = std::clamp<Clock::duration>(2 * pause_, shortest_memif_pause, longest_memif_pause);
  next_attempt_ = Clock::now() + pause_;
  MemifLink& link = *links_.begin()->second;
  if (!link.has_room()) return 0;
  io::Fd made = new_memif_socket();
  if (with_address(settings_, made.get(), connect) != 0) return errno;
  channels_.push_back({std::move(made), &link, MemifHandshake(settings_)});
  return 0;
}

void MemifSocket::report(int error) {
  if (error == 0) return;
  std::string fault;
  if (error == EACCES) {
    fault = socket_is_forbidden(settings_.socket);
  } else if (error != ENOENT && error != ECONNREFUSED) {
    fault = fmt::format("cannot connect to {}: {}", net::printable(settings_.socket),
                        io::error_text(error));
  }
  links_.begin()->second->disconnect(std::move(fault));
}

void MemifSocket::dial_if_forbidden() {
  if (!forbidden_.exchange(false)) return;
  const std::scoped_lock held(mutex_);
  if (channels_.empty()) report(dial());
  wakeup_.signal();
}

void MemifSocket::accept_clients() {
  io::Fd client(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  // With no descriptor to spare, the listener stays readable, and the thread would spin.
  if (!client && errno != EAGAIN) next_attempt_ = Clock::now() + longest_memif_pause;
  if (!client || !post(client, memif_hello())) return;
  if (std::ranges::count(channels_, nullptr, &Channel::link) >= most_nameless_clients) {
    channels_.erase(std::ranges::find(channels_, nullptr, &Channel::link));
  }
  channels_.push_back({std::move(client)});
}

Result<> MemifSocket::claim(Channel& channel, const MemifLetter& letter) {
  if (letter.message.type != memif::Type::init) return fail("another first message than INIT");
  const std::uint32_t id = letter.body<memif::Init>().id;
  const auto found = links_.find(id);
  if (found == links_.end()) return fail("the id {}, which no port has", id);
  if (std::ranges::count(channels_, found->second, &Channel::link) != 0 ||
      !found->second->has_room()) {
    return fail("the id {}, which is in use", id);
  }
  channel.link = found->second;
  channel.handshake.emplace(channel.link->settings);
  return {};
}

Result<bool> MemifSocket::serve(Channel& channel) {
  MemifLetter letter;
  const ssize_t size = collect(channel.socket, letter);
  if (size <= 0) return size < 0 && errno == EAGAIN;
  if (letter.message.type == memif::Type::disconnect) {
    if (channel.link == nullptr || channel.link->rings() != nullptr) return false;
    return fail("the peer refuses: {}",
                net::printable(memif_text(letter.body<memif::Disconnect>().reason)));
  }
  auto step = [&]() -> Result<MemifHandshake::Step> {
    if (size != sizeof letter.message) return fail("a message of {} bytes", size);
    if (!channel.handshake) TRY(claim(channel, letter));
    return channel.handshake->take(std::move(letter));
  }();
  if (!step) {
    say_goodbye(channel.socket, step.error());
    return fail("the peer is refused, for {}", step.error());
  }
  if (step->reply && !post(channel.socket, std::move(*step->reply))) return false;
  if (step->rings) {
    channel.link->connect(std::move(step->rings));
    pause_ = {};
  }
  return true;
}

void MemifSocket::run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "fourmap-memif");
  std::unique_lock held(mutex_);
  while (!stop.stop_requested()) {
    std::erase_if(channels_, [this](Channel& channel) {
      const Result<bool> stays = serve(channel);
      if (stays.value_or(false)) return false;
      if (channel.link != nullptr) channel.link->disconnect(stays ? "" : stays.error());
      return true;
    });
    const auto is_due = [this] { return Clock::now() >= next_attempt_; };
    const auto needs_peer = [this] { return !listener_ && channels_.empty() && !links_.empty(); };
    if (listener_ && is_due()) accept_clients();
    if (needs_peer() && is_due()) {
      const int error = dial();
      forbidden_ = error == EACCES;
      if (error != EACCES) report(error);
    }

    const bool accepts = listener_ && is_due(), waits = listener_ ? !accepts : needs_peer();
    std::vector<pollfd> watched{{wakeup_.fd(), POLLIN}, {accepts ? listener_.get() : -1, POLLIN}};
    for (const Channel& channel : channels_) watched.push_back({channel.socket.get(), POLLIN});
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_attempt_ - Clock::now());
    held.unlock();
    poll(watched.data(), watched.size(), waits ? std::max(int(left.count()), 0) : -1);
    wakeup_.clear();
    held.lock();
  }
}

}  // namespace fourmap::dataplane
