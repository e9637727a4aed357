// control/bfd is Bidirectional Forwarding Detection (RFC 5880 to 5883), for BGP peers and static
// next hops. Its sessions, sockets and timers belong to the thread `bfd`, so that no work of the
// control loop can delay a packet.
//
// A `Session` is the protocol, and a `Driver` gives it sockets and timers. The `Service` runs on
// the control loop. It hands the thread the config, is handed reports, and does all the logging.
#pragma once

#include <set>

#include "control/bfd/lent_session.hpp"
#include "io/loop.hpp"

namespace fourmap::control::bfd {

class Service {
 public:
  struct Handlers {
    /// The session of a BGP peer has come up, or has failed. AdminDown at either end is no failure.
    std::function<void(const Status&)> peer_changed;
    /// All the static next hops that are to be passed over now.
    std::function<void(const std::set<Neighbour>&)> next_hops_changed;
    /// The BFD thread calls this one. While it is true, no session is up: that thread may be all
    /// that is left of a PE whose workers or loop hang.
    std::function<bool()> hung;
  };

  /// Starts the thread, with real-time priority if the caller has the right to that.
  static Result<std::unique_ptr<Service>> start(io::Loop& loop, const Config& config,
                                                Handlers handlers);
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// A next hop that is new to BFD stays in use for a few seconds, while its session comes up.
  void reload(const Config& config);
  /// Sends every neighbour AdminDown. No handler is called after this.
  void shutdown();

  // A take-over.
  /// For a successor: the sessions that are not down. We read no more packets until `settle`.
  std::vector<LentSession> lend();
  /// In place of the first config. Those of `sessions` that it has go on without a flap.
  void take_over(const Config& config, std::vector<LentSession> sessions);
  /// The ports are open, and the sessions are ours.
  void settle();

  [[nodiscard]] std::vector<Status> sessions() const;

 private:
  class Thread;

  Service(io::Loop& loop, Handlers handlers);
  void configure(const Config& config);
  void take_reports();
  void take(const Neighbour& neighbour, const Report& report);
  void judge_next_hops();

  Handlers handlers_;
  std::map<Neighbour, Status> sessions_;
  std::map<Neighbour, io::Timer> in_grace_;
  std::set<Neighbour> passed_over_;
  bool next_hops_marked_ = false;
  io::Loop& loop_;
  std::unique_ptr<Thread> thread_;
  std::optional<io::Watch> reports_;
};

}  // namespace fourmap::control::bfd
