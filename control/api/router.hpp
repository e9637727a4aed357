// control/api is the socket API: its commands, and the JSON forms of what they show. It owns only
// the answers in progress, and runs on the control loop's thread.
//
// `Router` is all that the API and the monitoring pages may see and do of the running daemon.
#pragma once

#include <filesystem>

#include "control/api/config_change.hpp"
#include "control/bfd/service.hpp"
#include "control/bgp/service.hpp"
#include "control/host/service.hpp"
#include "control/rtr/feed.hpp"
#include "dataplane/api/edge.hpp"
#include "dataplane/api/port_changes.hpp"

namespace fourmap::control {
struct Audit;
class Blackholes;
namespace sflow {
class Agent;
}
}  // namespace fourmap::control

namespace fourmap::control::api {

struct ReloadReport {
  /// Rules that are valid or excepted now, and would not be under the new config.
  struct Losses {
    static constexpr std::size_t max_listed = 1000;
    std::vector<Judged> listed;
    std::size_t count = 0;
  };

  std::vector<std::string> changes;
  Losses losses;
  std::vector<bgp::SessionChange> sessions;
  std::vector<dataplane::PortChange> ports;
};

/// To and from a remote mapping prefix. Bytes are those of the IPv6 packets.
struct Traffic {
  std::string mapping_prefix;  ///< `other` for all past the data plane's limit.
  std::uint64_t sent_packets = 0;
  std::uint64_t sent_bytes = 0;
  std::uint64_t received_packets = 0;
  std::uint64_t received_bytes = 0;
};

class Router {
 public:
  using Reloaded = std::function<void(Result<ReloadReport>)>;

  Router() = default;
  Router(const Router&) = delete;
  Router& operator=(const Router&) = delete;
  virtual ~Router() = default;

  /// Makes all of the change or, on failure, nothing. Calls back when the workers forward by it.
  virtual void change_config(ConfigChange change, Reloaded done) = 0;
  /// The config that runs, without secrets.
  virtual std::shared_ptr<const PrintedConfig> print_config(bool as_json) = 0;
  /// Begins to move the traffic to other PEs, or back. `state` shows how far that has come.
  virtual Result<> set_drained(bool drained) = 0;
  virtual Blackholes& blackholes() = 0;
  /// Calls back once the workers have all that follows from the commands so far.
  virtual void when_settled(io::Callback callback) = 0;
  /// The workers feed the tap from when `watching` is called, for as long as the result is held.
  virtual Result<std::shared_ptr<dataplane::Tap>> add_tap(
      const std::shared_ptr<dataplane::Tap>& tap, io::Callback watching) = 0;

  /// `starting`, `waiting-for-data`, `ready`, `diverting`, `drained`, `returning`, `draining` or
  /// `stopped`.
  [[nodiscard]] virtual std::string_view state() const = 0;
  [[nodiscard]] virtual bool ready() const = 0;
  /// From a drain until the PE is ready again.
  [[nodiscard]] virtual bool drained() const = 0;
  /// It knows whether the PE hangs.
  [[nodiscard]] virtual const host::Janitor& janitor() const = 0;
  [[nodiscard]] virtual const std::string& name() const = 0;
  [[nodiscard]] virtual net::UnixTime started() const = 0;
  [[nodiscard]] virtual const std::filesystem::path& file() const = 0;
  [[nodiscard]] virtual bool last_reload_worked() const = 0;
  [[nodiscard]] virtual ConfigStatus config_status() const = 0;
  [[nodiscard]] virtual const dataplane::Settings& settings() const = 0;
  [[nodiscard]] virtual const io::Stalls& stalls() const = 0;
  /// When a local block next loses its authorisation.
  [[nodiscard]] virtual std::optional<net::UnixTime> local_expiry() const = 0;

  [[nodiscard]] virtual const RuleDatabase& rules() const = 0;
  [[nodiscard]] virtual const Blackholes& blackholes() const = 0;
  [[nodiscard]] virtual const Audit& audit() const = 0;
  [[nodiscard]] virtual const rtr::Feed& feed() const = 0;
  [[nodiscard]] virtual const host::Service& host() const = 0;
  [[nodiscard]] virtual const dataplane::Dataplane& dataplane() const = 0;
  /// Null if the config needs none. A reload may replace it.
  [[nodiscard]] virtual std::shared_ptr<const dataplane::Edge> edge() const { return nullptr; }
  [[nodiscard]] virtual const bfd::Service& bfd() const = 0;
  [[nodiscard]] virtual const sflow::Agent& sflow() const = 0;
  /// Null without a [bgp] section.
  [[nodiscard]] virtual bgp::Service* bgp() const = 0;

  /// Fails until the first RPKI data has loaded. A drained PE has it, though it is not ready.
  [[nodiscard]] Result<> check_loaded() const;
  [[nodiscard]] std::vector<bgp::PeerStatus> peers() const;
  /// Summed over the workers.
  [[nodiscard]] dataplane::Counters counters() const;
  [[nodiscard]] std::vector<Traffic> traffic() const;
};

}  // namespace fourmap::control::api
