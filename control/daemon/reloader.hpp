// Reloads of the config, one at a time. A thread reads the file and compares it with the running
// config, which gives a plan. A dry run reports the plan, and a reload carries it out too. A
// config from the socket and a rollback take the same way.
#pragma once

#include "control/api/router.hpp"
#include "control/daemon/confirmation.hpp"
#include "control/daemon/rebinding.hpp"

namespace fourmap::control {

/// In the order in which they are taken. Only the first can fail.
enum class ReloadStep : std::uint8_t {
  bgp,
  bfd,
  edge,
  sflow,
  host,
  log_level,
  settings,
  rules,
  policy,
  rpki
};

struct ReloadPlan {
  std::shared_ptr<const Config> config;
  std::shared_ptr<dataplane::Edge> edge;  ///< Null if the config needs none.
  std::vector<ReloadStep> steps;
  std::vector<std::string> changes;  ///< The same, as lines of the file.
  std::vector<bgp::SessionChange> sessions;
  Rebinding rebinding;
  /// Ports or workers change. They are opened before the steps are taken, and closed after.
  bool changes_dataplane = false;
  std::vector<dataplane::PortChange> ports;

  /// Refuses a change that needs a restart, and one that this machine cannot run.
  static Result<ReloadPlan> make(const Config& running, Config wanted,
                                 std::shared_ptr<dataplane::Edge> running_edge = nullptr);
};

/// Null if the config needs none. It may take seconds.
std::shared_ptr<dataplane::Edge> build_edge(const Config& config,
                                            const dataplane::Edge* running = nullptr,
                                            unsigned running_workers = 0);

class Reloader {
 public:
  using Done = std::function<void(Result<>)>;
  /// The plan lasts until `Done` is called, which may be at once or later.
  using CarryOut = std::function<void(const ReloadPlan&, Done)>;

  /// `speaker` is null without BGP.
  Reloader(io::Loop& loop, io::Scheduler& scheduler, const RuleDatabase& rules,
           const bgp::Service* speaker, Committer& committer, std::filesystem::path file,
           CarryOut carry_out);

  /// Requests wait until this has been called.
  void start(std::shared_ptr<const Config> running, std::shared_ptr<dataplane::Edge> edge);
  void request(api::ConfigChange change, api::Router::Reloaded done);
  [[nodiscard]] bool last_worked() const { return last_worked_; }
  /// Whether a change is in progress, or waits for confirmation.
  [[nodiscard]] bool is_changing() const;
  /// The files as the start or the last reload found them. Null before `start`.
  [[nodiscard]] std::shared_ptr<const config::FileStamps> files() const { return files_; }
  [[nodiscard]] api::ConfigStatus status() const { return confirmation_.status(); }

 private:
  struct Request {
    api::ConfigChange change;
    api::Router::Reloaded done;  ///< Empty for the rollback at a deadline.
  };

  void enqueue(Request request);
  void begin();
  [[nodiscard]] std::function<Result<Config>()> reader_for(
      const api::ConfigChange& change, std::shared_ptr<config::FileStamps> stamps) const;
  void read_file();
  bool foresee();
  void conclude();
  void carry_out();
  void confirm();
  void abandon(const std::string& error);
  void finish(Result<api::ReloadReport> result);
  void next();

  const RuleDatabase& rules_;
  const bgp::Service* speaker_;
  Committer& committer_;
  std::filesystem::path file_;
  CarryOut carry_out_;
  std::shared_ptr<const Config> running_;
  std::shared_ptr<dataplane::Edge> edge_;
  std::shared_ptr<const config::FileStamps> files_;
  bool last_worked_ = true;

  std::deque<Request> requests_;  ///< The first is in progress.
  ReloadPlan plan_;
  std::optional<Forecast> forecast_;
  api::ReloadReport report_;
  io::Job forecaster_;
  io::Timer timer_;
  io::HelperThread thread_;
  Confirmation confirmation_;
};

}  // namespace fourmap::control
