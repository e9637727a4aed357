#include "apps/rpki/rtr_daemon.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <random>
#include <set>

#include "io/log.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;

/// RFC 8210 section 9: so that a session whose router has vanished ends.
Result<> keep_alive(int fd, int /*family*/) {
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
  return {};
}

/// A router that outlives us must not take our new serials for the old ones.
net::rtr::Position fresh_position() {
  std::random_device random;
  return {static_cast<std::uint16_t>(random()), random() >> 2};
}

void log_new_findings(const Report& before, const Report& now) {
  const std::set known(before.rejected.begin(), before.rejected.end());
  for (const Finding& finding : now.rejected) {
    if (!known.contains(finding)) log::warning("rejected {}: {}", finding.uri, finding.reason);
  }
  const std::set warned(before.warnings.begin(), before.warnings.end());
  for (const Finding& finding : now.warnings) {
    if (!warned.contains(finding)) log::warning("{}: {}", finding.uri, finding.reason);
  }
  for (const AnchorStatus& anchor : now.anchors) {
    if (!anchor.error.empty()) log::error("trust anchor {}: {}", anchor.name, anchor.error);
  }
}

}  // namespace

RtrDaemon::RtrDaemon(io::Loop& loop, net::rtr::MoaFormat moa, LocalOverrides overrides)
    : loop_(loop),
      server_(loop, fresh_position(), moa),
      overrides_(std::move(overrides)),
      withdraws_expired_(moa.is_draft()),
      expiry_timer_(loop) {
  if (overrides_.given()) log::warning("{}", overrides_.summary());
  if (!withdraws_expired_) return;
  // The clock may be set, so it is read and not waited for.
  expiry_timer_.repeat(std::chrono::milliseconds(250), [this] {
    if (next_expiry_ && *next_expiry_ <= io::clock_time()) serve_validated();
  });
}

Result<> RtrDaemon::listen(const net::Endpoint& endpoint, rtr::ClientKind kind,
                           const std::optional<rtr::Tls>& tls) {
  io::Fd listening = TRY(io::listen_tcp(endpoint, keep_alive));
  log::info("serving {} on {}{}", kind == rtr::ClientKind::pes ? "MOAs" : "ROAs",
            io::local_endpoint(listening.get()), tls ? " with TLS" : "");
  listeners_.emplace_back(loop_, std::move(listening), [this, kind, tls](io::Fd socket) {
    if (tls) return accept_tls(std::move(socket), kind, *tls);
    std::string name = io::peer_endpoint(socket.get()).to_string();
    server_.serve(std::move(socket), std::move(name), kind);
  });
  return {};
}

void RtrDaemon::accept_tls(io::Fd remote, rtr::ClientKind kind, const rtr::Tls& tls) {
  const std::string name = io::peer_endpoint(remote.get()).to_string();
  relays_.remove_if([](const Relay& relay) { return relay.ended.load(); });
  auto ends = io::socket_pair();
  if (!ends || relays_.size() >= rtr::Server::max_clients) {
    return log::warning("RTR client {} is refused: there are too many", name);
  }
  server_.serve(std::move(ends->first), name, kind);
  Relay& relay = relays_.emplace_back();
  relay.thread = std::jthread([&relay, tls, name, remote = std::move(remote),
                               local = std::move(ends->second)](const std::stop_token& stop) {
    const auto done = tls.accept(remote.get(), local.get(), stop);
    if (!done) log::warning("RTR client {}: {}", name, done.error());
    relay.ended = true;
  });
}

void RtrDaemon::serve_parent(io::Fd socket) {
  server_.serve(std::move(socket), "fourmapd", rtr::ClientKind::pes, [this] { loop_.stop(); });
}

bool RtrDaemon::read_overrides() {
  const Result<bool> changed = overrides_.reload();
  const std::string before = std::exchange(overrides_error_, changed ? "" : changed.error());
  if (!changed && before != overrides_error_) {
    log::error("the last good SLURM files stay in force: {}", overrides_error_);
  }
  if (changed && (*changed || !before.empty())) log::warning("{}", overrides_.summary());
  return changed.value_or(false);
}

void RtrDaemon::reload_overrides() {
  if (read_overrides() && has_data()) serve_validated();
}

void RtrDaemon::serve_validated() {
  const bool needed_again = overrides_.given() || withdraws_expired_;
  Report report = needed_again ? validated_ : std::exchange(validated_, {});
  report.time = io::clock_time();
  overrides_.apply(report);
  if (withdraws_expired_) {
    std::erase_if(report.authorisations, [&](auto& each) { return each.expires <= report.time; });
  }
  rtr::Payload payload{std::exchange(report.authorisations, {})};
  for (const ValidRoa& each : std::exchange(report.roas, {})) {
    if (payload.roas.empty() || payload.roas.back() != each.roa) payload.roas.push_back(each.roa);
  }
  authorisations_ = payload.authorisations.size();
  roas_ = payload.roas.size();
  next_expiry_.reset();
  for (const net::Authorisation& each : payload.authorisations) {
    next_expiry_ = std::min(each.expires, next_expiry_.value_or(each.expires));
  }
  server_.publish(std::move(payload));
}

void RtrDaemon::publish(Report report, double seconds) {
  validated_.authorisations = std::exchange(report.authorisations, {});
  validated_.roas = std::exchange(report.roas, {});
  log_new_findings(last_, report);
  last_ = std::move(report);
  seconds_ = seconds;
  ++runs_;
  read_overrides();
  serve_validated();
  log::info("validated {} objects in {:.1f} s: {} authorisations, {} ROA payloads, {} rejected",
            last_.objects, seconds, authorisations_, roas_, last_.rejected.size());
}

Result<> RtrDaemon::monitor(const net::Endpoint& endpoint) {
  monitor_ = TRY(io::start_monitor(loop_, endpoint,
                                   {.metrics = [this](io::Metrics& all) { add_metrics(all); },
                                    .ready = [this] { return has_data(); }}));
  return {};
}

void RtrDaemon::add_metrics(io::Metrics& metrics) const {
  metrics.counter("fourmap_validator_runs_total", "Validations that have ended.").add(runs_);
  metrics.gauge("fourmap_validator_rtr_clients", "Open RTR connections.").add(server_.clients());
  metrics.gauge("fourmap_validator_last_run_timestamp_seconds", "When the last validation began.")
      .add(last_.time);
  metrics.gauge("fourmap_validator_slurm_valid", "Whether all SLURM files were good when read.")
      .add(overrides_error_.empty());
  if (!has_data()) return;
  metrics.gauge("fourmap_validator_last_run_duration_seconds", "How long it took.").add(seconds_);
  metrics.gauge("fourmap_validator_objects", "Objects that it examined.").add(last_.objects);
  metrics.gauge("fourmap_validator_rejected_objects", "Objects that it rejected.")
      .add(last_.rejected.size());
  metrics.gauge("fourmap_validator_authorisations", "Valid bindings.").add(authorisations_);
  metrics.gauge("fourmap_validator_roas", "Valid ROA payloads.").add(roas_);
  metrics.gauge("fourmap_validator_rtr_serial", "The serial of the data that is served.")
      .add(server_.position().serial);
  metrics.gauge("fourmap_validator_next_expiry_timestamp_seconds", "When a binding next expires.");
  if (next_expiry_) metrics.add(*next_expiry_);
  metrics.gauge("fourmap_validator_anchor_valid", "Whether a trust anchor is valid.");
  for (const AnchorStatus& anchor : last_.anchors) {
    metrics.add(anchor.error.empty(), {{"anchor", anchor.name}});
  }
}

}  // namespace fourmap::rpki
