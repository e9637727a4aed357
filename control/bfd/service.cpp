#include "control/bfd/service.hpp"

#include <sched.h>
#include <sys/resource.h>

#include <future>
#include <latch>
#include <thread>

#include "control/bfd/driver.hpp"
#include "control/bfd/mailbox.hpp"
#include "io/log.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::control::bfd {
namespace {

/// RFC 5882 section 3.3. Three packets bring a session up, and each may wait for a second.
constexpr std::chrono::seconds grace_time{5};

/// Niceness counts only within our own scheduling group, so it is the second choice.
void raise_priority() {
  const sched_param lowest_real_time{.sched_priority = 1};
  if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &lowest_real_time) == 0) return;
  setpriority(PRIO_PROCESS, gettid(), -15);
}

std::string why_down(const Report& report) {
  if (report.state == State::admin_down) return "its path is reconfigured";
  if (report.remote_state == State::admin_down) return "the neighbour is administratively down";
  if (report.diagnostic != Diagnostic::neighbour_signalled_down ||
      report.remote_diagnostic == Diagnostic::none) {
    return std::string(name(report.diagnostic));
  }
  return fmt::format("the neighbour says: {}", name(report.remote_diagnostic));
}

}  // namespace

class Service::Thread {
 public:
  /// Returns once the thread has its priority.
  Thread(host::Netlink netlink, io::Fd wakeup, std::function<bool()> hung)
      : hung_(std::move(hung)),
        netlink_(std::move(netlink)),
        mailbox_(loop_, std::move(wakeup)),
        thread_([this] { run(); }) {
    started_.wait();
  }
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  /// What was posted before, such as the AdminDown of a shutdown, is done first.
  ~Thread() {
    loop_.post([this] { loop_.stop(); });
    thread_.join();
  }

  void configure(const Config& config) {
    loop_.post([this, config] { apply(config); });
  }

  /// Waits for the thread, which has a higher priority and never blocks.
  void for_each_driver(const std::function<void(const Neighbour&, Driver&)>& each,
                       const Config* first_config = nullptr) {
    const auto done = std::make_shared<std::promise<void>>();
    auto finished = done->get_future();
    loop_.post([&, done] {
      if (first_config != nullptr) apply(*first_config);
      for (auto& [neighbour, driver] : drivers_) each(neighbour, driver);
      done->set_value();
    });
    finished.wait();
  }

  Mailbox& mailbox() { return mailbox_; }

 private:
  void run() {
    pthread_setname_np(pthread_self(), "bfd");
    raise_priority();
    started_.count_down();
    loop_.run();
  }

  void apply(const Config& config) {
    for (auto at = drivers_.begin(); at != drivers_.end(); ++at) {
      if (!config.contains(at->first)) at->second.retire([this, at] { drivers_.erase(at); });
    }
    for (const auto& [neighbour, session] : config) {
      const auto [at, is_new] =
          drivers_.try_emplace(neighbour, loop_, netlink_, neighbour, session,
                               std::bind_front(&Mailbox::send, &mailbox_, neighbour));
      is_new ? at->second.hold_down_while(hung_) : at->second.configure(session);
    }
  }

  std::function<bool()> hung_;
  io::Loop loop_;
  host::Netlink netlink_;
  Mailbox mailbox_;
  std::map<Neighbour, Driver> drivers_;
  std::latch started_{1};
  std::thread thread_;
};

Service::Service(io::Loop& loop, Handlers handlers) : handlers_(std::move(handlers)), loop_(loop) {}
Service::~Service() = default;

Result<std::unique_ptr<Service>> Service::start(io::Loop& loop, const Config& config,
                                                Handlers handlers) {
  io::Fd wakeup(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
  if (!wakeup) return fail("cannot make an eventfd: {}", io::error_text());
  std::unique_ptr<Service> service(new Service(loop, std::move(handlers)));
  service->thread_ = std::make_unique<Thread>(TRY(host::Netlink::open()), std::move(wakeup),
                                              service->handlers_.hung);
  service->reports_.emplace(loop, service->thread_->mailbox().fd());
  service->reports_->while_readable(std::bind_front(&Service::take_reports, service.get()));
  service->configure(config);
  return service;
}

void Service::reload(const Config& config) {
  for (const auto& [neighbour, session] : config) {
    const auto known = sessions_.find(neighbour);
    if (!session.next_hop || (known != sessions_.end() && known->second.config.next_hop)) continue;
    const auto at = in_grace_.try_emplace(neighbour, loop_).first;
    at->second.start(grace_time, [this, at] {
      in_grace_.erase(at);
      judge_next_hops();
    });
  }
  configure(config);
}

void Service::configure(const Config& config) {
  std::erase_if(sessions_, [&](const auto& each) { return !config.contains(each.first); });
  for (const auto& [neighbour, session] : config) {
    const auto [at, is_new] = sessions_.try_emplace(neighbour);
    if (is_new) at->second.since = io::clock_time();
    at->second.neighbour = neighbour;
    at->second.config = session;
  }
  thread_->configure(config);
  judge_next_hops();
}

std::vector<LentSession> Service::lend() {
  std::vector<LentSession> lent;
  thread_->for_each_driver([&](const Neighbour& neighbour, Driver& driver) {
    const auto known = sessions_.find(neighbour);
    if (auto session = known != sessions_.end() ? driver.lend() : std::nullopt) {
      session->since = known->second.since;
      lent.push_back(*std::move(session));
    }
  });
  return lent;
}

void Service::take_over(const Config& config, std::vector<LentSession> sessions) {
  std::map<Neighbour, LentSession*> by_neighbour;
  for (LentSession& each : sessions) {
    if (!config.contains(each.neighbour)) continue;
    by_neighbour.emplace(each.neighbour, &each);
    Status& status = sessions_[each.neighbour];
    status.state = each.ours.state;
    status.counters = each.counters;
    status.since = each.since;
  }
  const auto inherit = [&](const Neighbour& neighbour, Driver& driver) {
    const auto found = by_neighbour.find(neighbour);
    if (found != by_neighbour.end()) driver.inherit(std::move(*found->second));
  };
  thread_->for_each_driver(inherit, &config);
  configure(config);
  for (const auto& [neighbour, status] : sessions_) {
    if (status.state == State::up && !status.config.peer.empty()) handlers_.peer_changed(status);
  }
}

void Service::settle() {
  thread_->for_each_driver([](const Neighbour& /*neighbour*/, Driver& driver) { driver.settle(); });
}

void Service::shutdown() {
  reports_.reset();
  in_grace_.clear();
  for (auto& [neighbour, status] : sessions_) status.state = State::admin_down;
  thread_->configure({});
}

void Service::take_reports() {
  for (const auto& [neighbour, report] : thread_->mailbox().take()) take(neighbour, report);
  if (std::exchange(next_hops_marked_, false)) judge_next_hops();
}

void Service::take(const Neighbour& neighbour, const Report& report) {
  const auto found = sessions_.find(neighbour);
  if (found == sessions_.end()) return;
  Status& status = found->second;
  const Report before = std::exchange<Report>(status, report);
  const bool up = report.state == State::up;
  if (up == (before.state == State::up)) {
    if (!up && !report.problem.empty() && report.problem != before.problem) {
      log::warning("BFD {}: no session: {}", neighbour, report.problem);
    }
    return;
  }
  status.since = io::clock_time();
  if (up) {
    log::info("BFD {}: up", neighbour);
    in_grace_.erase(neighbour);
  } else {
    status.last_error = why_down(report);
    log::warning("BFD {}: down: {}", neighbour, status.last_error);
  }
  if (!status.config.peer.empty() && (up || report.counters.failures > before.counters.failures)) {
    handlers_.peer_changed(status);
  }
  next_hops_marked_ |= status.config.next_hop;
}

/// A static route has no other sign of life, so AdminDown counts as down (RFC 5882 section 3.2).
void Service::judge_next_hops() {
  std::set<Neighbour> down;
  for (const auto& [neighbour, status] : sessions_) {
    if (status.config.next_hop && status.state != State::up && !in_grace_.contains(neighbour)) {
      down.insert(neighbour);
    }
  }
  if (down == passed_over_) return;
  for (const Neighbour& each : down) {
    if (!passed_over_.contains(each)) log::info("next hop {}: passed over until BFD is up", each);
  }
  passed_over_ = std::move(down);
  handlers_.next_hops_changed(passed_over_);
}

std::vector<Status> Service::sessions() const {
  std::vector<Status> all;
  all.reserve(sessions_.size());
  for (const auto& [neighbour, status] : sessions_) all.push_back(status);
  return all;
}

}  // namespace fourmap::control::bfd
