#include "control/takeover/successor.hpp"

#include "control/saved/adopter.hpp"
#include "control/takeover/bfd_sessions.hpp"
#include "control/takeover/counts.hpp"
#include "control/takeover/process.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::control::takeover {
namespace {

using namespace std::chrono_literals;

constexpr auto time_for_offer = 10s;
/// Between the end of its connection and that of its process.
constexpr auto time_for_predecessor_to_end = 10s;
constexpr auto time_for_cache = 60s;
constexpr std::size_t most_waiting_state = 1 << 20;

Result<Offer> ask_for_offer(const io::Fd& socket) {
  io::Loop loop;
  Result<Offer> offer = fail("the running daemon does not answer");
  const auto answered = [&](Message message) {
    if (message.step() == "offer") {
      offer = Offer::decode(message);
    } else {
      offer = fail("the running daemon refuses: {}", message.reason());
    }
    loop.stop();
  };
  const auto ended = [&](const std::string& why) {
    offer = fail("the running daemon refuses: {}",
                 why.empty() ? "start this one with the privileges that it was started with" : why);
    loop.stop();
  };
  Channel channel(loop, io::Fd::duplicate(socket.get()), {.message = answered, .ended = ended});
  Message hello;
  hello.body = {{"step", "hello"},
                {"versions", Json::array({version})},
                {"release", FOURMAP_VERSION},
                {"pid", getpid()},
                {"service", std::getenv("NOTIFY_SOCKET") != nullptr},
                {"process", hello.attach(own_process().get())}};
  channel.send(std::move(hello));
  io::Timer timer(loop);
  timer.start(time_for_offer, [&] { loop.stop(); });
  loop.run();
  return offer;
}

void accept_offer(const Offer& offer) {
  log::info("taking over from release {}", net::printable(offer.release));
  for (const std::string& peer : offer.peers_without_graceful_restart) {
    log::warning(
        "BGP peer {} will drop our routes for a moment: it has no graceful restart for them",
        net::printable(peer));
  }
  if (!offer.watchdog_usec.empty()) setenv("WATCHDOG_USEC", offer.watchdog_usec.c_str(), 1);
}

}  // namespace

class Successor::Impl {
 public:
  Impl(io::Fd socket, Offer given) : offer(std::move(given)), socket_(std::move(socket)) {}

  void start(const Parts& parts, const RpkiConfig& rpki, bfd::Config bfd, Handlers handlers) {
    parts_.emplace(parts);
    bfd_ = std::move(bfd);
    handlers_ = std::move(handlers);
    asks_cache_ = offer.hears_a_cache && !rpki.caches.empty();
    timer_.emplace(parts.loop);
    adopter_.emplace(parts.scheduler, parts.saved);
    channel_.emplace(parts.loop, std::move(socket_),
                     Channel::Handlers{.message = [this](Message message) { handle(message); },
                                       .state = [this](net::ByteView bytes) { adopt(bytes); },
                                       .ended = [this](const std::string& why) { ended(why); }});
    say("send-state");
  }

  void tables_ready() {
    tables_ready_ = true;
    ask_for_ports_if_ready();
  }

  void give_up(const std::string& reason) {
    Message message = Message::failure(reason);
    if (channel_) return channel_->send(std::move(message));
    io::Loop loop;
    Channel(loop, std::move(socket_), {}).send(std::move(message));
  }

  [[nodiscard]] bool can_give_up() const { return !forwarding_ && !closed_; }

  Offer offer;

 private:
  void say(std::string_view step) { channel_->send({{{"step", step}}}); }

  void fail_with(const std::string& reason) {
    give_up(reason);
    handlers_.failed(reason);
  }

  /// No further frame is read until the state so far is applied, and `then` has run.
  void once_applied(io::Callback then) {
    channel_->pause(true);
    adopter_->when_applied([this, then = std::move(then)](const Result<>& applied) {
      if (!applied) return fail_with(applied.error());
      then();
    });
  }

  /// Likewise, until the workers have it.
  void once_committed(io::Callback then) {
    once_applied([this, then = std::move(then)] { parts_->committer.when_settled(then); });
  }

  void adopt(net::ByteView bytes) {
    if (const auto fed = adopter_->feed(bytes); !fed) return fail_with(fed.error());
    if (adopter_->backlog() > most_waiting_state) once_applied([this] { channel_->pause(false); });
  }

  void handle(Message& message) {
    const std::string step = message.step();
    if (step == "caught-up") {
      once_applied([this] { caught_up(); });
    } else if (step == "bfd") {
      take_bfd(decode_sessions(message));
      once_committed([this] {
        channel_->pause(false);
        say("release");
      });
    } else if (step == "released") {
      count_on_from(message.body.at("counts"), parts_->dataplane, parts_->edge.get());
      // What was revoked while the ports were the predecessor's must not leave by ours.
      once_committed([this] {
        channel_->pause(false);
        parts_->acquire_ports([this](const Result<>& done) {
          if (closed_) return;
          if (!done) return fail_with(done.error());
          forwarding_ = true;
          say("forwarding");
        });
      });
    } else if (step == "done") {
      in_order_ = true;
    } else {
      handlers_.failed(step == "fail" ? message.reason() : "a step is not understood");
    }
  }

  /// A cache answers a new client with its whole set, which takes a while. If we asked only once
  /// the predecessor had gone, a revocation would wait that long.
  void caught_up() {
    channel_->pause(false);
    if (!asks_cache_) return has_rpki_data();
    parts_->feed.listen_early();
    timer_->repeat(10ms, [this, latest = io::Clock::now() + time_for_cache] {
      const auto in_use = [](const rtr::CacheStatus& source) { return source.state == "in-use"; };
      if (std::ranges::any_of(parts_->feed.sources(), in_use) && !parts_->feed.busy()) {
        timer_->cancel();
        has_rpki_data();
      } else if (io::Clock::now() > latest) {
        fail_with("no RPKI cache answers the new daemon, though one answers the running one");
      }
    });
  }

  void has_rpki_data() {
    has_data_ = true;
    ask_for_ports_if_ready();
  }

  void ask_for_ports_if_ready() {
    if (!has_data_ || !tables_ready_ || std::exchange(asked_, true)) return;
    parts_->committer.when_settled([this] { say("ready"); });
  }

  void take_bfd(std::vector<bfd::LentSession> sessions) {
    if (!std::exchange(has_bfd_, true)) parts_->bfd.take_over(bfd_, std::move(sessions));
  }

  void ended(const std::string& why) {
    if (!why.empty()) return fail_with(why);
    asked_ = closed_ = true;
    timer_->repeat(1ms, [this, latest = io::Clock::now() + time_for_predecessor_to_end] {
      if (has_ended(offer.process)) {
        timer_->cancel();
        once_committed([this] { take_charge(); });
      } else if (io::Clock::now() > latest && !in_order_) {
        fail_with("the running daemon has closed the connection");
      }
    });
  }

  void take_charge() {
    if (!in_order_) log::warning("the running daemon has ended in the middle of the take-over");
    take_bfd({});
    // Nobody is left to go back to, so a port that cannot be had is only down.
    parts_->acquire_ports([this](const Result<>& /*logged*/) {
      parts_->bfd.settle();
      adopter_.reset();
      channel_.reset();
      timer_.reset();
      offer = {};
      parts_->feed.release();
      handlers_.in_charge(in_order_);
    });
  }

  io::Fd socket_;
  std::optional<Parts> parts_;
  bfd::Config bfd_;
  Handlers handlers_;
  std::optional<io::Timer> timer_;
  std::optional<saved::Adopter> adopter_;
  std::optional<Channel> channel_;
  bool asks_cache_ = false;
  bool has_data_ = false;
  bool tables_ready_ = false;
  bool asked_ = false;
  bool forwarding_ = false;
  bool closed_ = false;
  bool has_bfd_ = false;
  bool in_order_ = false;
};

Result<std::unique_ptr<Successor>> Successor::greet(io::Fd socket, host::Config& config) {
  Offer offer = TRY(ask_for_offer(socket));
  // Its default follows the kinds of ports at start, which a reload may have changed.
  if (config.virtual_interface_by_default) {
    config.dataplane.virtual_interface = offer.fixed["virtual-interface.name"];
  }
  const Result<> suits = offer.suits(config);
  if (suits) accept_offer(offer);
  std::unique_ptr<Successor> successor(
      new Successor(std::make_unique<Impl>(std::move(socket), std::move(offer))));
  if (suits) return successor;
  successor->give_up(suits.error());
  return std::unexpected(suits.error());
}

Successor::Successor(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Successor::~Successor() = default;

Offer& Successor::offer() { return impl_->offer; }
void Successor::start(const Parts& parts, const RpkiConfig& rpki, const bfd::Config& bfd,
                      Handlers handlers) {
  impl_->start(parts, rpki, bfd, std::move(handlers));
}
void Successor::tables_ready() { impl_->tables_ready(); }
bool Successor::can_give_up() const { return impl_->can_give_up(); }
void Successor::give_up(const std::string& reason) { impl_->give_up(reason); }

}  // namespace fourmap::control::takeover
