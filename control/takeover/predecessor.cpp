#include "control/takeover/predecessor.hpp"

#include <linux/capability.h>
#include <sys/socket.h>

#include "control/saved/encoder.hpp"
#include "control/takeover/bfd_sessions.hpp"
#include "control/takeover/counts.hpp"
#include "control/takeover/offer.hpp"
#include "control/takeover/process.hpp"
#include "dataplane/api/port_changes.hpp"
#include "io/log.hpp"
#include "io/privileges.hpp"
#include "io/service_manager.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::takeover {
namespace {

using namespace std::chrono_literals;

constexpr auto time_for_hello = 10s;
/// We forward meanwhile.
constexpr auto time_to_build_tables = 300s;
/// Nobody forwards meanwhile. A PCI device may load its firmware when it is opened.
constexpr auto time_to_change_hands = 5s;
constexpr auto time_to_change_pci_devices = 30s;
/// For the BFD packets that ask for patience to leave through a port that we are about to close.
constexpr auto time_for_bfd_packets = 20ms;

/// The successor is given our ports, so it must be root, or our own user with the right to change
/// the network if we have that. Our validator child may be that user, but lacks the right.
bool is_trusted(const io::Fd& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return false;
  const bool has_right = peer.pid != 0 && io::is_permitted(CAP_NET_ADMIN, peer.pid);
  return peer.uid == 0 ||
         (peer.uid == geteuid() && (has_right || !io::is_permitted(CAP_NET_ADMIN)));
}

}  // namespace

class Predecessor::Impl {
 public:
  Impl(const Parts& parts, const Listeners& listeners, Handlers handlers)
      : parts_(parts),
        listeners_(listeners),
        handlers_(std::move(handlers)),
        deadline_(parts.loop),
        next_(parts.loop),
        // Ahead of a flood of UPDATEs, or a revocation could wait behind it.
        streaming_(parts.scheduler, io::Priority::decisions, [this] { return stream(); }),
        listener_(parts.loop, io::Fd::duplicate(listeners.take_over.get()),
                  [this](io::Fd socket) { accept(std::move(socket)); }) {}

  [[nodiscard]] bool busy() const { return stage_ > Stage::greeting; }

  void call_off(const std::string& reason) {
    if (stage_ == Stage::idle || stage_ >= Stage::taking_back) return;
    if (busy()) log::error("the take-over has failed, and this daemon carries on: {}", reason);
    const bool has_lent = stage_ >= Stage::lent_bfd;
    encoder_.reset();
    deadline_.cancel();
    channel_->pause(true);
    channel_->send(Message::failure(reason));
    // One that hangs would keep the ports. One that has not heard this might outlive us.
    if (has_lent || channel_->has_queued()) kill_process(successor_);
    if (busy()) stage_ = Stage::taking_back;
    next_.start({}, [this, has_lent] { has_lent ? take_back(io::Clock::now() + 2s) : end(); });
  }

 private:
  enum class Stage : std::uint8_t {
    idle,
    greeting,
    offered,
    streaming,
    lent_bfd,
    releasing,
    released,
    taking_back,
    leaving
  };

  void accept(io::Fd socket) {
    if (!is_trusted(socket)) return;
    if (stage_ != Stage::idle) {
      Channel(parts_.loop, std::move(socket), {})
          .send(Message::failure("another take-over is going on"));
      return;
    }
    channel_.emplace(parts_.loop, std::move(socket),
                     Channel::Handlers{.message = [this](Message message) { handle(message); },
                                       .ended = [this](const std::string& why) { ended(why); },
                                       .drained = [this] { drained(); }});
    stage_ = Stage::greeting;
    allow(time_for_hello, "say who it is");
  }

  void allow(std::chrono::seconds time, std::string_view what) {
    deadline_.start(time, [this, time, what] {
      call_off(fmt::format("the new daemon did not {} within {} s", what, time.count()));
    });
  }

  void ended(const std::string& why) {
    if (stage_ == Stage::leaving) return handlers_.leave();
    call_off(why.empty() ? "the new daemon has ended" : why);
  }

  void drained() {
    if (stage_ == Stage::leaving) return handlers_.leave();
    streaming_.wake();
  }

  void handle(Message& message) {
    const std::string step = message.step();
    const auto is = [&](std::string_view name, Stage stage) {
      return step == name && stage_ == stage;
    };
    if (is("hello", Stage::greeting)) {
      if (const auto offered = offer(message); !offered) call_off(offered.error());
    } else if (is("send-state", Stage::offered)) {
      stage_ = Stage::streaming;
      caught_up_ = false;
      encoder_.emplace(parts_.saved, [this] { streaming_.wake(); });
      streaming_.wake();
    } else if (is("ready", Stage::streaming)) {
      lend_bfd();
    } else if (is("release", Stage::lent_bfd)) {
      stage_ = Stage::releasing;
      next_.start(time_for_bfd_packets, [this] { release(); });
    } else if (is("forwarding", Stage::released)) {
      leave();
    } else if (step == "fail") {
      call_off(message.reason());
    } else {
      call_off(fmt::format("the step \"{}\" is out of turn", net::printable(step)));
    }
  }

  Result<> offer(Message& hello) {
    const std::string release = net::printable(hello.body.at("release").get<std::string>());
    const std::set<unsigned> versions = hello.body.at("versions");
    if (!versions.contains(version)) {
      return fail("release {} cannot take over from release " FOURMAP_VERSION, release);
    }
    // systemd would take our end for that of the service, and remove the folder of our sockets.
    if (std::getenv("NOTIFY_SOCKET") != nullptr && !hello.body.at("service").get<bool>()) {
      return fail("it is a service of systemd; run: systemctl start fourmapd-take-over");
    }
    const bool drained = TRY(handlers_.may_begin());
    TRY(can_change_hands(parts_.host.config().dataplane));
    successor_ = hello.detach(hello.body.at("process"));
    successor_pid_ = hello.body.at("pid");

    const auto in_use = [](const rtr::CacheStatus& source) { return source.state == "in-use"; };
    const char* const watchdog = std::getenv("WATCHDOG_USEC");
    Offer offer{.release = FOURMAP_VERSION,
                .process = own_process(),
                .fixed = fixed_settings(parts_.host.config()),
                .ports = parts_.dataplane.ports_to_hand_over(),
                .listeners = {io::Fd::duplicate(listeners_.api.get()),
                              io::Fd::duplicate(listeners_.take_over.get()),
                              io::Fd::duplicate(listeners_.metrics.get())},
                .drained = drained,
                .hears_a_cache = std::ranges::any_of(parts_.feed.sources(), in_use),
                .watchdog_usec = watchdog != nullptr ? watchdog : ""};
    if (!offer.process || !successor_) return fail("Linux gives no pidfd here");
    if (parts_.bgp != nullptr) {
      for (const int fd : parts_.bgp->listeners())
        offer.bgp_listeners.push_back(io::Fd::duplicate(fd));
      offer.peers_without_graceful_restart = parts_.bgp->peers_without_graceful_restart();
    }
    log::info("handing over to process {}, of release {}", successor_pid_, release);
    channel_->send(offer.encode());
    stage_ = Stage::offered;
    allow(time_to_build_tables, "build its tables");
    return {};
  }

  /// True if there is more, and room for it.
  bool stream() {
    if (!encoder_ || channel_->has_queued()) return false;
    net::Bytes slice;
    const bool more = encoder_->step(slice);
    channel_->send_state(slice);
    if (!more && !std::exchange(caught_up_, true)) channel_->send({{{"step", "caught-up"}}});
    return more;
  }

  /// So that the next message follows all that we know.
  void stream_the_rest() {
    net::Bytes rest;
    while (encoder_->step(rest)) channel_->send_state(std::exchange(rest, {}));
    channel_->send_state(rest);
  }

  void lend_bfd() {
    if (const auto able = handlers_.may_begin(); !able) return call_off(able.error());
    stream_the_rest();
    stage_ = Stage::lent_bfd;
    channel_->send(encode_sessions(parts_.bfd.lend()));
    allow(time_to_change_hands, "ask for the ports");
  }

  void release() {
    const bool slow = has_pci_device(parts_.host.config().dataplane);
    allow(slow ? time_to_change_pci_devices : time_to_change_hands, "forward");
    parts_.dataplane.release_ports();
    next_.repeat(1ms, [this] {
      if (!parts_.dataplane.advance_hand_over().value_or(true)) return;
      next_.cancel();
      stage_ = Stage::released;
      stream_the_rest();
      channel_->send(
          {{{"step", "released"}, {"counts", encode_counts(parts_.dataplane, parts_.edge.get())}}});
    });
  }

  void leave() {
    if (has_ended(successor_)) return call_off("the new daemon has ended");
    stage_ = Stage::leaving;
    parts_.janitor.dismiss();
    io::notify_service_manager(fmt::format("MAINPID={}", successor_pid_));
    parts_.feed.hold();
    stream_the_rest();
    encoder_.reset();
    channel_->send({{{"step", "done"}}});
    log::info("handed over to process {}", successor_pid_);
    if (!channel_->has_queued()) return handlers_.leave();
    deadline_.start(time_to_change_hands, handlers_.leave);
  }

  /// The devices are free once the successor has ended.
  void take_back(io::Clock::time_point latest) {
    if (!has_ended(successor_) && io::Clock::now() < latest) {
      return next_.start(1ms, [this, latest] { take_back(latest); });
    }
    parts_.acquire_ports([this](const Result<>& /*logged*/) {
      parts_.bfd.settle();
      log::info("the ports are back with this daemon");
      end();
    });
  }

  void end() {
    next_.cancel();
    channel_.reset();
    successor_ = {};
    stage_ = Stage::idle;
  }

  Parts parts_;
  const Listeners& listeners_;
  Handlers handlers_;
  Stage stage_ = Stage::idle;
  std::optional<Channel> channel_;
  io::Fd successor_;
  int successor_pid_ = 0;
  std::optional<saved::Encoder> encoder_;
  bool caught_up_ = false;
  io::Timer deadline_;
  io::Timer next_;
  io::Job streaming_;
  io::Listener listener_;
};

Predecessor::Predecessor(const Parts& parts, const Listeners& listeners, Handlers handlers)
    : impl_(std::make_unique<Impl>(parts, listeners, std::move(handlers))) {}
Predecessor::~Predecessor() = default;

bool Predecessor::busy() const { return impl_->busy(); }
void Predecessor::call_off(const std::string& reason) { impl_->call_off(reason); }

}  // namespace fourmap::control::takeover
