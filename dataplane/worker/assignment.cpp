#include "dataplane/worker/assignment.hpp"

#include <algorithm>

namespace fourmap::dataplane {

Receiver::Receiver(const Assignment::Entry& entry, unsigned worker, unsigned slot)
    : number(entry.number),
      reception(entry.reception),
      punt(entry.punt),
      serves_host(punt != nullptr && slot == 0),
      device(*entry.port, entry.tx_locks, worker, 1, reception->workers) {
  if (reception->rss) spreading.emplace(device, *reception->rss, slot);
  if (punt != nullptr && punt->tun.ethernet) admission.emplace(reception->host_rate);
}

Duties::Duties(std::shared_ptr<Assignment> whole, unsigned worker, const Duties& before)
    : assignment(std::move(whole)) {
  for (const Assignment::Entry& entry : assignment->ports) {
    sender_of_port[entry.number] =
        &senders.emplace_back(*entry.port, entry.tx_locks, worker, assignment->senders,
                              std::span<const unsigned>(), entry.own_pool_only);
    if (!entry.reception) continue;
    const std::vector<unsigned>& workers = entry.reception->workers;
    const unsigned slot = std::ranges::find(workers, worker) - workers.begin();
    if (slot == workers.size()) continue;
    const auto same = std::ranges::find(before.receivers, entry.reception, &Receiver::reception);
    receivers.push_back(same != before.receivers.end()
                            ? staying.emplace_back(*same)
                            : std::make_shared<Receiver>(entry, worker, slot));
  }
  for (const auto& receiver : before.receivers) {
    if (std::ranges::count(staying, receiver) == 0) leaving.push_back(receiver.get());
  }
}

}  // namespace fourmap::dataplane
