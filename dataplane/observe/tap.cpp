#include "dataplane/api/tap.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

bool within(const std::optional<net::IpAddress>& address, const net::IpPrefix& prefix) {
  if (!address) return false;
  const net::Ipv6Address* const ipv6 = address->ipv6();
  if (prefix.ipv6() != nullptr) return ipv6 != nullptr && prefix.ipv6()->contains(*ipv6);
  if (ipv6 == nullptr) return prefix.ipv4()->contains(*address->ipv4());
  // No table is asked, since packets that no rule fits are the ones that people look for.
  return std::ranges::any_of(net::MappingPrefix::lengths, [&](unsigned length) {
    const auto mapping = net::MappingPrefix::make(net::Ipv6Prefix::containing(*ipv6, length));
    const net::Ipv4Address embedded = net::MappingPrefix::extract(*ipv6, length);
    return mapping && prefix.ipv4()->contains(embedded) && mapping->embed(embedded) == *ipv6;
  });
}

}  // namespace

bool PacketFilter::matches(const Summary& frame, PortId received_on) const {
  return (!port || *port == received_on) && (!source || within(frame.source, *source)) &&
         (!destination || within(frame.destination, *destination)) &&
         (!host || within(frame.source, *host) || within(frame.destination, *host));
}

bool PacketFilter::matches(const Observation& observation) const {
  const Drop* const drop = std::get_if<Drop>(&observation.fate);
  if (drop == nullptr ? only_drops || reason : reason && *reason != *drop) return false;
  return matches(Summary::of(observation.received.bytes), observation.received.port);
}

void Tap::offer(const Observation& observation) {
  if (!filter_.matches(observation)) return;
  std::size_t size = sizeof observation + observation.received.bytes.size();
  for (const PortFrame& frame : observation.sent) size += frame.bytes.size();

  const auto held = mutex_.lock();
  if (left_ == 0) return;
  if (!held || waiting_bytes_ + size > max_waiting_bytes) {
    ++missed_;
    return;
  }
  --left_;
  waiting_bytes_ += size;
  waiting_.push_back(observation);
}

std::vector<Observation> Tap::take() {
  const auto held = mutex_.lock_briefly();
  if (!held) return {};
  waiting_bytes_ = 0;
  return std::exchange(waiting_, {});
}

bool Tap::finished() const {
  const auto held = mutex_.lock_briefly();
  return held && left_ == 0 && waiting_.empty();
}

}  // namespace fourmap::dataplane
