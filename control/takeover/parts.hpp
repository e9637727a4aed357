// control/takeover moves a running PE from one process to another, for an upgrade. It runs on the
// control loop's thread. docs/upgrading.md lists the steps, and what each release must keep of
// them.
//
// The old daemon is the `Predecessor`, and the new one the `Successor`. Until the predecessor ends,
// the PE is its own: it alone talks BGP and writes to Linux, and it takes the ports back if
// anything fails. Its end, for whatever reason, is what makes the successor the PE.
#pragma once

#include "control/bfd/service.hpp"
#include "control/bgp/service.hpp"
#include "control/host/service.hpp"
#include "control/rtr/feed.hpp"
#include "control/saved/parts.hpp"
#include "dataplane/api/edge.hpp"
#include "dataplane/api/hand_over.hpp"

namespace fourmap::control::takeover {

/// Of the steps and their messages. A release speaks that of the release before, too.
inline constexpr unsigned version = 1;

/// All must outlive the take-over.
struct Parts {
  io::Loop& loop;
  io::Scheduler& scheduler;
  Committer& committer;
  dataplane::Dataplane& dataplane;
  const std::shared_ptr<dataplane::Edge>& edge;
  host::Service& host;
  const host::Janitor& janitor;
  bfd::Service& bfd;
  bgp::Service* bgp;
  rtr::Feed& feed;
  saved::Parts saved;
  /// That takes privileges which the loop's thread lacks.
  std::function<void(std::function<void(Result<>)> done)> acquire_ports;
};

/// They pass to the successor, so that no client is ever refused.
struct Listeners {
  io::Fd api;
  io::Fd take_over;
  io::Fd metrics;
};

/// Beside the API's socket.
inline Path socket_path(const Path& api_socket) { return api_socket.native() + ".take-over"; }

}  // namespace fourmap::control::takeover
