#include "control/bfd/driver.hpp"

#include <fcntl.h>

namespace fourmap::control::bfd {
namespace {

constexpr std::chrono::seconds path_period{1};
/// Long enough for three packets at the rate of a session that is not up.
constexpr std::chrono::seconds retirement_time{3};
/// Enough for a PCI device to start again, and to negotiate its link.
constexpr std::chrono::seconds patience_in_take_over{15};
/// The Length field has one octet.
constexpr std::size_t longest_packet = 255;

/// Two sessions may draw the same: their sockets tell their packets apart.
std::uint32_t random_discriminator() {
  std::random_device source;
  return std::uniform_int_distribution<std::uint32_t>(1)(source);
}

}  // namespace

Driver::Driver(io::Loop& loop, host::Netlink& netlink, Neighbour neighbour,
               const SessionConfig& config, Reporter reporter)
    : loop_(loop),
      netlink_(netlink),
      neighbour_(std::move(neighbour)),
      config_(config),
      reporter_(std::move(reporter)),
      session_(random_discriminator(), config.options.timers),
      session_timer_(loop),
      input_timer_(loop),
      path_timer_(loop),
      retirement_timer_(loop) {
  // From the loop, so that opening many sessions does not delay those that run.
  path_timer_.start({}, [this] { check_path(); });
}

void Driver::configure(const SessionConfig& config) {
  const SessionConfig before = std::exchange(config_, config);
  retirement_timer_.cancel();
  session_.set_timers(config.options.timers);
  if (before.local_address != config.local_address ||
      before.options.multihop != config.options.multihop) {
    const auto path = find_path(netlink_, neighbour_, config_);
    if (sockets_ && path != sockets_->path()) {
      session_.disable();
      run();
    }
    use_path(path);
  }
  session_.enable();
  run();
}

void Driver::retire(io::Callback done) {
  if (retirement_timer_.pending()) return;
  session_.disable();
  run();
  retirement_timer_.start(retirement_time, std::move(done));
}

std::optional<LentSession> Driver::lend() {
  run();
  lent_ = true;
  settling_ = false;
  input_timer_.cancel();
  if (watch_) watch_->while_readable(nullptr);
  if (!sockets_ || session_.state() <= State::down) return std::nullopt;
  session_.be_patient(io::Clock::now(), patience_in_take_over);
  run();
  return LentSession{.neighbour = neighbour_,
                     .local = sockets_->path().local,
                     .ifindex = sockets_->path().ifindex,
                     .receiver = io::Fd::duplicate(sockets_->receiver()),
                     .sender = io::Fd::duplicate(sockets_->sender()),
                     .ours = session_.packet(),
                     .theirs = session_.remote(),
                     .counters = report_.counters};
}

void Driver::inherit(LentSession session) {
  const Time now = io::Clock::now();
  session_ = Session(session.ours, session.theirs, config_.options.timers, now);
  session_.be_patient(now, patience_in_take_over);
  const Path path{session.local, neighbour_.address, session.ifindex};
  sockets_ = Sockets::inherit(path, std::move(session.receiver), std::move(session.sender));
  report_.local_address = path.local;
  report_.multihop = path.multihop();
  report_.counters = session.counters;
  watch_.emplace(loop_, sockets_->receiver());
  watch_input();
  run();
}

void Driver::settle() {
  if (std::exchange(lent_, false) && watch_) watch_input();
  run();  // What has waited in the socket says nothing of the ports.
  settling_ = true;
}

/// Addresses, links and routes come and go. A session that is up has the right ones.
void Driver::check_path() {
  if (session_.state() == State::down && !lent_) use_path(find_path(netlink_, neighbour_, config_));
  if (const std::uint32_t drops = sockets_ ? sockets_->take_drops() : 0; drops > 0) {
    report_.counters.discarded += drops;
    report_.problem = report_.multihop ? "its packets come too fast"
                                       : "its packets have a TTL below 255, or come too fast";
  }
  run();
  send_report();
  path_timer_.start(path_period, [this] { check_path(); });
}

void Driver::use_path(const Result<Path>& path) {
  if (sockets_ && path == sockets_->path()) return;
  input_timer_.cancel();
  watch_.reset();
  sockets_.reset();
  auto opened = path ? Sockets::open(*path) : std::unexpected(path.error());
  report_.local_address = opened ? std::optional(path->local) : std::nullopt;
  report_.multihop = path ? path->multihop() : config_.options.multihop.value_or(false);
  report_.problem = opened ? "" : opened.error();
  if (!opened) return;
  sockets_ = *std::move(opened);
  watch_.emplace(loop_, sockets_->receiver());
  watch_input();
}

void Driver::watch_input() {
  watch_->while_readable([this] { run(); });
}

void Driver::read() {
  if (!sockets_ || lent_) return;
  const Time now = io::Clock::now();
  if (now >= period_ends_) {
    period_ends_ = now + input_period;
    read_in_period_ = 0;
  }
  std::array<std::uint8_t, longest_packet> buffer{};
  for (; read_in_period_ < packets_per_period; ++read_in_period_) {
    const auto payload = sockets_->receive(buffer);
    if (!payload) return;
    const auto packet = Packet::decode(*payload);
    const auto taken = packet ? session_.receive(*packet, io::Clock::now(), report_.multihop)
                              : std::unexpected(packet.error());
    if (taken && std::exchange(settling_, false)) session_.end_patience();
    ++(taken ? report_.counters.received : report_.counters.discarded);
    report_.problem = taken ? "" : fmt::format("a packet is discarded: {}", name(taken.error()));
    note_state();
  }
  watch_->while_readable(nullptr);
  input_timer_.start(period_ends_ - now, [this] { watch_input(); });
}

void Driver::run() {
  session_.hold_down(hung_ && hung_());
  // What came while this thread waited for a core must count before the Detection Time does.
  const Time now = io::Clock::now();
  read();
  session_.expire(now);
  while (const auto packet = session_.transmit(now)) {
    if (!sockets_ || (lent_ && packet->state <= State::down)) continue;
    if (const auto sent = sockets_->send(packet->encode())) {
      ++report_.counters.sent;
    } else {
      report_.problem = sent.error();
    }
  }
  note_state();
  session_timer_.start(session_.deadline() - io::Clock::now(), [this] { run(); });
}

void Driver::note_state() {
  const State before = std::exchange(report_.state, session_.state());
  if (before == report_.state) return;
  // RFC 5882 section 4.2.
  if (before == State::up && report_.state == State::down &&
      session_.remote().state != State::admin_down) {
    ++report_.counters.failures;
  }
  send_report();
}

void Driver::send_report() {
  const Packet& remote = session_.remote();
  report_.remote_state = remote.state;
  report_.diagnostic = session_.diagnostic();
  report_.remote_diagnostic = remote.diagnostic;
  report_.remote_is_independent = remote.control_plane_independent;
  report_.transmit_interval = session_.transmit_interval();
  report_.detection_time = session_.detection_time();
  reporter_(report_);
}

}  // namespace fourmap::control::bfd
