// The running PE: joins the host, BGP and the RPKI feed to the rule database, on one thread.
#pragma once

#include "control/bgp/service.hpp"
#include "control/config/config.hpp"
#include "control/host/service.hpp"
#include "control/rtr/feed.hpp"

namespace fourmap::control {

struct ReloadReport {
  /// Rules that are valid or excepted now, and would not be under the new config.
  struct Losses {
    static constexpr std::size_t max_listed = 1000;
    std::vector<Judged> listed;
    std::size_t count = 0;
  };

  std::vector<std::string> changes;
  Losses losses;
};

/// To and from a remote mapping prefix. Bytes are those of the IPv6 packets.
struct Traffic {
  std::string mapping_prefix;  ///< `other` for all past the data plane's limit.
  std::uint64_t sent_packets = 0;
  std::uint64_t sent_bytes = 0;
  std::uint64_t received_packets = 0;
  std::uint64_t received_bytes = 0;
};

class Daemon {
 public:
  static constexpr std::size_t max_taps = 8;

  Daemon(io::Loop& loop, std::filesystem::path file, Config config);
  Result<> start();

  /// Reads the file again, and applies all of it or, on failure, nothing.
  Result<ReloadReport> reload(bool dry_run);
  /// Withdraws our rules and routes, forwards for the drain time, and then stops the loop.
  void shut_down();
  /// The workers feed the tap for as long as the result is held.
  Result<std::shared_ptr<dataplane::Tap>> add_tap(const std::shared_ptr<dataplane::Tap>& tap);

  /// The first authorisations are in the data plane, and we are not shutting down.
  [[nodiscard]] bool ready() const { return ready_; }
  [[nodiscard]] net::UnixTime started() const { return started_; }
  [[nodiscard]] const std::filesystem::path& file() const { return file_; }
  [[nodiscard]] const Config& config() const { return config_; }
  [[nodiscard]] bool last_reload_worked() const { return last_reload_worked_; }
  [[nodiscard]] const RuleDatabase& rules() const { return rules_; }
  [[nodiscard]] const rtr::Feed& feed() const { return feed_; }
  [[nodiscard]] host::Service& host() const { return *host_; }
  /// Null without a [bgp] section.
  [[nodiscard]] bgp::Service* bgp() const { return bgp_.get(); }
  [[nodiscard]] std::vector<bgp::PeerStatus> peers() const;
  /// Summed over the workers.
  [[nodiscard]] dataplane::Counters counters() const;
  [[nodiscard]] std::vector<Traffic> traffic() const;

 private:
  Result<ReloadReport> try_reload(bool dry_run);
  void apply();
  void commit_taps();
  void gather(std::size_t changes_before, io::Clock::time_point deadline);
  void commit(dataplane::Batch batch = {});
  void log_unused(std::span<const Judged> rules);

  io::Loop& loop_;
  std::filesystem::path file_;
  Config config_;
  net::UnixTime started_;
  bool ready_ = false;
  bool last_reload_worked_ = true;

  io::Timer commit_timer_;
  io::Timer drain_timer_;
  RuleDatabase rules_;
  std::shared_ptr<RuleObserver> observer_;
  /// The rules of the config that were last logged as unusable, and why.
  std::map<std::pair<net::Binding, Source>, State> unused_;
  std::vector<std::shared_ptr<dataplane::Tap>> taps_;
  std::unique_ptr<host::Service> host_;
  std::unique_ptr<bgp::Service> bgp_;
  rtr::Feed feed_;
};

}  // namespace fourmap::control
