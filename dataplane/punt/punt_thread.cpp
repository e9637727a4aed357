#include "dataplane/punt/punt_thread.hpp"

#include <poll.h>
#include <rte_ether.h>
#include <rte_mbuf.h>

namespace fourmap::dataplane {
namespace {

constexpr std::size_t burst_to_host = 32;
/// Linux may answer each packet of both rings' bursts. If its answers to a flood piled up, the
/// interface would drop them and our own BGP and BFD alike.
constexpr std::size_t burst_from_host = 4 * burst_to_host;
constexpr int congestion_wait_ms = 1;

/// True if there was anything to write.
bool write_burst(PuntInterface& punt, PacketRing& ring) {
  std::array<rte_mbuf*, burst_to_host> packets{};
  const std::size_t count = ring.pop(packets);
  const std::size_t skip = punt.tun.ethernet ? 0 : RTE_ETHER_HDR_LEN;
  for (rte_mbuf* packet : std::span(packets).first(count)) {
    if (packet->nb_segs == 1 && packet->data_len > skip &&
        write(punt.tun.fd.get(), rte_pktmbuf_mtod(packet, char*) + skip, packet->data_len - skip) >
            0) {
      punt.written += 1;
    } else {
      ++punt.dropped;
    }
    rte_pktmbuf_free(packet);
  }
  return count != 0;
}

/// The virtual interface takes IPv4 only. Linux also sends it IPv6 of its own, such as MLD.
bool frame_ipv4(rte_mbuf* packet) {
  if (*rte_pktmbuf_mtod(packet, std::uint8_t*) >> 4 != 4) return false;
  auto* header = reinterpret_cast<std::uint8_t*>(rte_pktmbuf_prepend(packet, RTE_ETHER_HDR_LEN));
  std::memset(header, 0, RTE_ETHER_HDR_LEN);
  net::store<std::uint16_t>(header + 2 * RTE_ETHER_ADDR_LEN, RTE_ETHER_TYPE_IPV4);
  return true;
}

void read_burst(PuntInterface& punt) {
  for (std::size_t i = 0; i < burst_from_host; ++i) {
    rte_mbuf* packet = rte_pktmbuf_alloc(punt.pool);
    if (packet == nullptr) {
      char discarded = 0;
      if (read(punt.tun.fd.get(), &discarded, 1) >= 0) ++punt.dropped;
      break;
    }
    const ssize_t room = rte_pktmbuf_tailroom(packet);
    const ssize_t size = read(punt.tun.fd.get(), rte_pktmbuf_mtod(packet, char*), room);
    // A packet that fills the buffer was cut, because somebody raised the interface's MTU.
    const bool whole = size > 0 && size < room;
    if (whole) rte_pktmbuf_append(packet, size);
    const bool wanted = size > 0 && (punt.tun.ethernet || !whole || frame_ipv4(packet));
    if (wanted && whole && punt.from_host.push({&packet, 1}) == 1) {
      punt.read += 1;
      continue;
    }
    if (wanted) ++punt.dropped;
    rte_pktmbuf_free(packet);
    if (size <= 0) break;
  }
  if (const WakeupFd* wakeup = punt.worker_wakeup) wakeup->signal();
}

}  // namespace

PuntThread::PuntThread(bool reading)
    : reading_(reading), thread_([this](const std::stop_token& stop) { run(stop); }) {}

PuntThread::~PuntThread() {
  thread_.request_stop();
  wake();
}

void PuntThread::set_interfaces(std::vector<PuntInterface*> punts) {
  offered_ = std::move(punts);
  has_offer_ = true;
  wake();
  has_offer_.wait(true);
}

void PuntThread::run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "fourmap-host");
  std::vector<pollfd> fds{{.fd = wakeup_.fd(), .events = POLLIN}};
  for (int timeout = -1; !stop.stop_requested();) {
    if (has_offer_) {
      punts_ = std::move(offered_);
      fds.erase(fds.begin(), fds.end() - 1);
      for (const PuntInterface* punt : punts_) {
        fds.insert(fds.end() - 1, {.fd = punt->tun.fd.get(), .events = POLLIN});
      }
      has_offer_ = false;
      has_offer_.notify_one();
    }
    const bool reading = reading_;
    // All but the last are the interfaces.
    const std::size_t first = reading ? 0 : punts_.size();
    if (poll(&fds[first], fds.size() - first, timeout) < 0) continue;
    if (fds.back().revents != 0) wakeup_.clear();
    bool busy = false, waiting = false;
    for (std::size_t i = 0; i < punts_.size(); ++i) {
      // While the worker is behind with what Linux sends, Linux is given nothing to answer.
      const bool congested = punts_[i]->from_host.room() < burst_from_host;
      fds[i].events = congested ? 0 : POLLIN;
      waiting |= congested;
      if (!congested) busy |= write_burst(*punts_[i], punts_[i]->control_to_host);
    }
    for (std::size_t i = 0; i < punts_.size(); ++i) {
      if ((fds[i].revents & POLLERR) != 0) fds[i].fd = -1;  // Somebody deleted the interface.
      if (fds[i].events == 0) continue;
      busy |= write_burst(*punts_[i], punts_[i]->to_host);
      if (reading && (fds[i].revents & POLLIN) != 0) read_burst(*punts_[i]);
    }
    timeout = busy ? 0 : waiting ? congestion_wait_ms : -1;
  }
}

}  // namespace fourmap::dataplane
