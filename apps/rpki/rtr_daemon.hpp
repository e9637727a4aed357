// The running `fourmap-rpki serve`: reports go in, and RTR sessions and metrics come out.
#pragma once

#include <thread>

#include "apps/rpki/local_overrides.hpp"
#include "io/monitor.hpp"
#include "validation/rtr/server.hpp"
#include "validation/rtr/tls.hpp"

namespace fourmap::rpki {

class RtrDaemon {
 public:
  RtrDaemon(io::Loop& loop, net::rtr::MoaFormat moa, LocalOverrides overrides);

  Result<> listen(const net::Endpoint& endpoint, validation::rtr::ClientKind kind,
                  const std::optional<validation::rtr::Tls>& tls);
  Result<> monitor(const net::Endpoint& endpoint);
  /// The loop stops when this connection ends.
  void serve_parent(io::Fd socket);
  void publish(validation::Report report, double seconds);
  /// Reads the SLURM files again, and serves what follows from them without a validation.
  void reload_overrides();
  [[nodiscard]] bool has_data() const { return runs_ > 0; }

 private:
  /// A thread that stands between a TLS client and the server.
  struct Relay {
    std::atomic<bool> ended = false;
    std::jthread thread;
  };

  void accept_tls(io::Fd remote, validation::rtr::ClientKind kind, const validation::rtr::Tls& tls);
  bool read_overrides();
  void serve_validated();
  void add_metrics(io::Metrics& metrics) const;

  io::Loop& loop_;
  validation::rtr::Server server_;
  std::list<Relay> relays_;
  std::list<io::Listener> listeners_;
  std::unique_ptr<io::LineServer> monitor_;

  LocalOverrides overrides_;
  std::string overrides_error_;
  /// The draft's MOA PDU has no expiry, so we withdraw each binding when it ends.
  bool withdraws_expired_;
  io::Timer expiry_timer_;
  /// Only its authorisations and ROAs, and only if they must be served again without a new run.
  validation::Report validated_;
  validation::Report last_;  ///< Without its authorisations and ROAs.
  std::size_t authorisations_ = 0;
  std::size_t roas_ = 0;
  std::optional<net::UnixTime> next_expiry_;
  double seconds_ = 0;
  std::uint64_t runs_ = 0;
};

}  // namespace fourmap::rpki
