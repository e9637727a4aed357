// Which ports the workers send on, and who receives on each. A new `Assignment` replaces the last
// while the workers run, and a worker takes its share of it, its `Duties`, between two polls.
//
// A receive queue has one reader, and the packets of a flow must stay in order. So a port whose
// `Reception` is new changes hands in three steps, which the workers take among themselves:
//
//   1. Each stops reading the port's device.
//   2. Once all have, each forwards what waits for it in the rings of software RSS.
//   3. Once all have, each begins to read its new queues.
//
// Nobody waits: the other ports are polled throughout, and this one's packets stay in its device.
#pragma once

#include "dataplane/punt/admission.hpp"
#include "dataplane/punt/punt_thread.hpp"
#include "dataplane/worker/software_rss.hpp"

namespace fourmap::dataplane {

/// How one port's packets reach the workers. It never changes.
struct Reception {
  /// Its receive queues are dealt out to them in this order. The first also sends what Linux has
  /// for the port.
  std::vector<unsigned> workers;
  unsigned host_rate = 0;
  std::unique_ptr<SoftwareRss> rss;  ///< May be null.
};

struct Assignment {
  struct Entry {
    PortId number = 0;
    Port* port = nullptr;
    std::span<TimeoutMutex> tx_locks;
    bool own_pool_only = false;
    PuntInterface* punt = nullptr;         ///< May be null.
    std::shared_ptr<Reception> reception;  ///< Null while nobody receives.
  };

  std::vector<Entry> ports;
  /// A transmit queue takes a lock if so many workers would share it.
  unsigned senders = 1;
  Poll poll = Poll::adaptive;
  std::chrono::microseconds max_sleep = Options().max_sleep;

  /// The workers that have yet to take each step.
  std::atomic<unsigned> reading, draining, unsettled;
};

/// One worker's part in a reception.
struct Receiver {
  Receiver(const Assignment::Entry& entry, unsigned worker, unsigned slot);

  PortId number;
  std::shared_ptr<Reception> reception;
  PuntInterface* punt;
  bool serves_host;  ///< It empties `punt->from_host`.
  PortQueue device;
  std::optional<SpreadingQueue> spreading;
  std::optional<PuntAdmission> admission;  ///< For a TAP interface.
};

/// Made and freed by the thread that assigns, so that a worker spends no time on that.
struct Duties {
  Duties() = default;
  /// Shares the receivers that stay with `before`, which must last until the worker has settled.
  Duties(std::shared_ptr<Assignment> whole, unsigned worker, const Duties& before);

  std::shared_ptr<Assignment> assignment = std::make_shared<Assignment>();
  std::deque<PortQueue> senders;
  std::array<Queue*, max_ports> sender_of_port{};
  std::vector<std::shared_ptr<Receiver>> receivers;
  std::vector<std::shared_ptr<Receiver>> staying;  ///< Those that `before` has too.
  std::vector<Receiver*> leaving;                  ///< The rest of its own.
};

}  // namespace fourmap::dataplane
