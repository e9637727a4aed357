// `ca run`: renews, publishes, follows the parent and answers children, until it is stopped.
//
// Each of the first three has a thread, so that a dead parent delays no renewal.
#include <csignal>
#include <mutex>

#include "apps/rpki/ca_commands.hpp"
#include "apps/rpki/products.hpp"
#include "apps/rpki/repeated_task.hpp"
#include "apps/rpki/signing_daemon.hpp"
#include "io/log.hpp"
#include "net/try.hpp"
#include "validation/delegation/contacts.hpp"
#include "validation/delegation/parent_client.hpp"
#include "validation/delegation/parent_server.hpp"
#include "validation/delegation/publication_client.hpp"
#include "validation/delegation/upkeep.hpp"

namespace fourmap::rpki {
namespace {

using namespace validation;
using NextRun = Result<std::optional<net::UnixTime>>;

struct RunArguments {
  Path ca;
  std::string interval = "10m";
  bool once = false;
  SigningDaemon::Options daemon;
};

class CaTasks {
 public:
  CaTasks(Path ca, net::UnixTime interval) : ca_(std::move(ca)), interval_(interval) {}

  void start(bool is_delegated) {
    const Path issued = ca_ / ca_file::issued;
    add("renewal", {issued, ca_ / delegation::children_directory},
        [this]() -> NextRun { return TRY(delegation::renew_if_due(ca_)); });
    if (!is_delegated) return;
    add("publication", {issued}, [this] { return publish(); });
    add("parent", {ca_ / ca_file::keys}, [this] { return delegation::follow_parent(ca_); });
  }

  void wake() {
    next_comparison_ = 0;
    for (RepeatedTask& task : tasks_) task.wake();
  }

  [[nodiscard]] bool are_healthy() const {
    return std::ranges::all_of(tasks_, &RepeatedTask::is_healthy);
  }

  void add_metrics(io::Metrics& metrics) {
    metrics.counter("fourmap_ca_failures_total", "Runs of a task that failed.");
    for (const auto& task : tasks_) metrics.add(task.failures(), {{"task", task.name()}});
    metrics.gauge("fourmap_ca_last_success_timestamp_seconds", "When a task last succeeded.");
    for (const auto& task : tasks_) metrics.add(task.last_success(), {{"task", task.name()}});
    const std::scoped_lock lock(mutex_);
    if (!status_) return;
    metrics.gauge("fourmap_ca_published", "Whether all that is stored is published.")
        .add(status_->is_published);
    metrics
        .gauge("fourmap_ca_withdrawn",
               "Bindings and route origins that the parent no longer grants.")
        .add(status_->withdrawn.size());
    metrics.gauge("fourmap_ca_children", "Delegated children.").add(status_->children.size());
    metrics.gauge("fourmap_ca_manifest_expiry_timestamp_seconds",
                  "When the first stored manifest goes stale.");
    if (status_->next_update != 0) metrics.add(status_->next_update);
    metrics.gauge("fourmap_ca_certificate_expiry_timestamp_seconds",
                  "When a key's certificate expires.");
    for (const auto& key : status_->keys) {
      const auto role = CaInstance::role_names.at(static_cast<std::size_t>(key.role));
      if (key.expires) metrics.add(*key.expires, {{"class", key.class_name}, {"role", role}});
    }
  }

 private:
  void add(const char* name, std::vector<Path> watched, std::function<NextRun()> work) {
    tasks_.emplace_back(
        RepeatedTask::Plan{name, interval_, std::move(watched), [this, work = std::move(work)] {
                             NextRun next = work();
                             read_status();
                             return next;
                           }});
  }

  /// Once in each interval the server is asked even if nothing has changed here.
  NextRun publish() {
    const bool compares = io::clock_time() >= next_comparison_;
    TRY(delegation::publish(ca_, compares ? delegation::Ask::always : delegation::Ask::if_changed));
    if (compares) next_comparison_ = io::clock_time() + interval_;
    return next_comparison_.load();
  }

  void read_status() {
    const std::scoped_lock in_order(reading_);
    auto status = delegation::CaStatus::read(ca_);
    const std::scoped_lock lock(mutex_);
    if (status) status_ = *std::move(status);
  }

  Path ca_;
  net::UnixTime interval_;
  std::atomic<net::UnixTime> next_comparison_ = 0;
  std::mutex reading_;
  std::mutex mutex_;
  std::optional<delegation::CaStatus> status_;
  std::list<RepeatedTask> tasks_;
};

/// A parent that fails must not keep the CA from renewing and publishing.
Result<int> run_ca_once(const Path& ca, bool is_delegated) {
  TRY(delegation::renew_if_due(ca));
  if (!is_delegated) return 0;
  const auto followed = delegation::follow_parent(ca);
  TRY(delegation::publish(ca, delegation::Ask::always));
  if (const auto next = TRY(followed))
    fmt::print("The rollover goes on at {}.\n", io::format_time(*next));
  return 0;
}

Result<int> run_ca(const RunArguments& given) {
  const net::UnixTime interval = TRY(within("--interval", io::parse_duration(given.interval)));
  const bool is_delegated = TRY(Ca::load(given.ca)).is_delegated();
  if (is_delegated) {
    TRY(delegation::parent_of(given.ca));
    TRY(delegation::repository_of(given.ca));
  }
  log::set_level(TRY(within("--log-level", log::parse_level(given.daemon.log_level))));
  if (given.once) return run_ca_once(given.ca, is_delegated);

  delegation::ParentServer parent(given.ca);
  CaTasks tasks(given.ca, interval);
  SigningDaemon daemon;
  TRY(daemon.open(given.daemon, "ca", parent.service(),
                  {.metrics = [&](io::Metrics& metrics) { tasks.add_metrics(metrics); },
                   .ready = [&] { return tasks.are_healthy(); }}));
  daemon.loop().on_signal(SIGHUP, [&] { tasks.wake(); });
  tasks.start(is_delegated);
  daemon.run();
}

}  // namespace

void add_ca_run(Command& group) {
  const auto given = std::make_shared<RunArguments>();
  Command command =
      group.subcommand("run", "Renew, follow the parent, publish and answer children");
  add_ca_option(command, given->ca);
  command
      .option("--interval", given->interval,
              "How often to ask the parent and the publication server")
      .value_name("DURATION");
  command.option("--listen", given->daemon.listen, "Answer delegated children here, over HTTP")
      .value_name("ADDRESS:PORT");
  given->daemon.add_to(command);
  command.flag("--once", given->once, "Do what is due, and end")
      .excludes("--listen")
      .excludes("--metrics");
  command.action([given] { return run_ca(*given); });
}

}  // namespace fourmap::rpki
