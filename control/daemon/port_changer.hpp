// Takes the data plane through a change of ports and workers, in step with the tables, and has it
// reopen a port whose interface has come back. Devices may take seconds, so a thread waits for
// them. That thread alone keeps the privileges to open a port.
#pragma once

#include "control/commit/committer.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::control {

class PortChanger {
 public:
  using Done = std::function<void(Result<>)>;

  /// Make it while the process has its privileges. `ports_changed` is called after each step.
  PortChanger(io::Loop& loop, dataplane::Dataplane& dataplane, Committer& committer,
              io::Callback ports_changed);
  PortChanger(const PortChanger&) = delete;
  PortChanger& operator=(const PortChanger&) = delete;
  /// Ends the process if a driver or a stalled worker does not let the thread finish.
  ~PortChanger();

  /// One at a time. `configure` is called once the new ports are open, and must put their settings
  /// in the open batch. If opening or that fails, ports and workers are as before.
  void change(const dataplane::Options& wanted, std::function<Result<>()> configure, Done done);
  /// Opens the ports that are released, in a take-over. One that fails is down until its repair.
  void acquire(Done done);
  /// Call it several times a second.
  void repair_if_needed();
  [[nodiscard]] bool is_busy() const { return changing_ || repairing_; }

 private:
  void run(io::Callback work, io::Callback then);
  /// True if the thread finishes all that it was given in that time.
  bool wait_for_thread(std::chrono::seconds patience);
  void finish(const Done& done, Result<> outcome);

  dataplane::Dataplane& dataplane_;
  Committer& committer_;
  io::Callback ports_changed_;
  bool changing_ = false;
  bool repairing_ = false;
  io::HelperThread thread_;
};

}  // namespace fourmap::control
