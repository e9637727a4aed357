// Keeps our copies of Linux's links and routes equal to Linux's: by notifications, and by dumps
// where those fall short. Dumps are read by a thread, and applied a piece at a time.
#pragma once

#include "control/host/kernel_links.hpp"
#include "control/host/kernel_routes.hpp"
#include "control/host/netlink.hpp"
#include "io/helper_thread.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control::host {

class Mirror {
 public:
  struct Handlers {
    std::function<void(const LinkChanges&)> links;
    std::function<void(const RouteChanges&)> routes;
    /// Each message about routes and rules, also those that the copies leave out.
    Netlink::Handler message;
    /// A dump of all routes has ended: the first, or one that `set_tables` asked for.
    io::Callback complete;
  };

  /// Opens the sockets. The copies are empty until the loop runs.
  static Result<std::unique_ptr<Mirror>> open(io::Loop& loop, io::Scheduler& scheduler,
                                              std::uint8_t own_protocol,
                                              unsigned virtual_interface);
  void start(Handlers handlers);

  [[nodiscard]] const KernelLinks& links() const { return links_; }
  [[nodiscard]] const KernelRoutes& routes() const { return routes_; }
  /// Keeps these besides the main table, from now on.
  void set_tables(std::span<const std::uint32_t> tables);

 private:
  /// Links have a socket of their own, so that a dump of routes does not delay their news.
  struct Sockets {
    Netlink link_events;
    Netlink route_events;
    Netlink questions;  ///< The thread's.
  };
  struct Wanted : DumpScope {
    bool all_links = false;
    bool objects = false;
  };
  struct Dump {
    Wanted scope;
    std::set<std::uint32_t> tables;
    std::deque<Request> questions;
    bool asked = false;  ///< The first of them.
    int error = 0;
    KernelLinks links;
    bool unannounced = false;  ///< Only what Linux changes without a notification.
  };

  Mirror(io::Loop& loop, io::Scheduler& scheduler, Sockets sockets, KernelRoutes routes);

  void listen();
  void read_links();
  /// Also asks for the routes that may have changed with them.
  void tell_of_links();
  /// False if more waits.
  bool read_routes();
  void dump_soon(io::Clock::duration delay);
  void begin_dump();
  void begin_refresh();
  void apply_route(const nlmsghdr& message);
  void continue_dump();
  void end_dump();
  bool sweep();

  Sockets sockets_;
  KernelLinks links_;
  KernelRoutes routes_;
  Handlers handlers_;
  Wanted wanted_{{.all_routes = true}, true};
  std::optional<Dump> dump_;
  bool owes_complete_ = true;
  io::Watch link_watch_;
  io::Watch route_watch_;
  io::Timer dump_timer_;
  io::Timer refresh_timer_;
  io::Job sweeper_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control::host
