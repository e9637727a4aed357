#include "dataplane/edge/gate.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

void board(Passengers& packets, const Ipv4Header& header, net::ByteView payload) {
  const bool portless = lacks_ports<std::uint32_t>(header.fragment, payload.size());
  store_words(packets.keys[0].data(), acl_words(header, net::ByteReader(payload).u32(), portless));
  packets.sizes[0] = header.total_length;
  packets.tos[0] = header.tos;
  packets.portless = portless ? 1 : 0;
}

/// The DSCP that a packet gets on this side, or `keep_dscp`.
std::uint8_t new_dscp(const Circuits::Side& side, std::uint32_t entry) {
  const std::uint8_t set =
      side.acl != nullptr ? side.acl->action(entry).dscp : CompiledAcl::keep_dscp;
  return set == CompiledAcl::keep_dscp && side.clears_dscp ? 0 : set;
}

std::uint32_t with_dscp(std::uint32_t tos, std::uint8_t dscp) {
  return dscp == CompiledAcl::keep_dscp ? tos : dscp << 2 | (tos & ecn::mask);
}

}  // namespace

Gate::Entries Gate::classify(const Circuits& edge, Direction direction, const Passengers& packets,
                             std::uint32_t which) {
  const auto acl_of = [&](unsigned at) { return edge.side(packets.circuits[at], direction).acl; };
  Entries entries{};
  // Those with the same ACL go together, so that their cache misses overlap.
  while (which != 0) {
    const unsigned first = std::countr_zero(which);
    const CompiledAcl* const acl = acl_of(first);
    const bool portless = (packets.portless >> first & 1) != 0;
    std::array<const std::uint8_t*, Passengers::capacity> keys;
    std::array<std::uint8_t, Passengers::capacity> places;
    std::size_t count = 0;
    for (auto left = which & (portless ? packets.portless : ~packets.portless); left != 0;
         left &= left - 1) {
      const unsigned at = std::countr_zero(left);
      if (acl_of(at) != acl) continue;
      keys[count] = packets.keys[at].data();
      places[count++] = at;
      which &= ~(1U << at);
    }
    if (acl == nullptr) continue;
    Entries found;
    acl->classify(portless, std::span(keys).first(count), found.data());
    if (count == Passengers::capacity) return found;
    for (std::size_t i = 0; i < count; ++i) entries[places[i]] = found[i];
  }
  return entries;
}

Gate::Stopped Gate::act(const Circuits& edge, Direction direction, Passengers& packets,
                        std::uint32_t which, const Entries& entries) {
  const unsigned worker = worker_;
  Stopped stopped;
  for (; which != 0; which &= which - 1) {
    const unsigned at = std::countr_zero(which);
    const Circuits::Side& side = edge.side(packets.circuits[at], direction);
    Circuits::Counts& counts = side.counts[worker];
    const std::uint32_t size = packets.sizes[at];
    Policer* by_entry = nullptr;
    if (side.acl != nullptr) {
      const CompiledAcl::Action& action = side.acl->action(entries[at]);
      action.matches[worker].packets += 1;
      action.matches[worker].bytes += size;
      if (!action.permit) {
        counts.denied += 1;
        stopped.denied |= 1U << at;
        continue;
      }
      if (action.policer != 0) by_entry = side.acl_policers[action.policer - 1].get();
    }
    if ((by_entry != nullptr && !by_entry->admit(worker, size, *clock_)) ||
        (side.policer && !side.policer->admit(worker, size, *clock_))) {
      counts.policed += 1;
      stopped.policed |= 1U << at;
      continue;
    }
    if (const std::uint8_t dscp = new_dscp(side, entries[at]); dscp != CompiledAcl::keep_dscp) {
      packets.tos[at] = with_dscp(packets.tos[at], dscp);
      stopped.marked = true;
    }
    counts.packets += 1;
    counts.bytes += size;
  }
  return stopped;
}

Gate::Stopped Gate::pass(const Circuits& edge, Direction direction, Passengers& packets,
                         std::uint32_t which) {
  return act(edge, direction, packets, which, classify(edge, direction, packets, which));
}

OrDrop<> Gate::act_on_one(const Circuits& edge, Direction direction, Passengers& packet,
                          const Entries& entries) {
  const Circuits::Side& side = edge.side(packet.circuits[0], direction);
  const CompiledAcl::Action action =
      side.acl != nullptr ? side.acl->action(entries[0]) : CompiledAcl::Action{};
  const std::uint8_t dscp = action.permit ? new_dscp(side, entries[0]) : CompiledAcl::keep_dscp;
  if (const Circuit* circuit = edge.circuit(packet.circuits[0]); circuit && visits_ != nullptr) {
    visits_->push_back({direction, circuit->name, side.acl ? side.acl->source().name : "",
                        entries[0], action.permit && (side.policer || action.policer != 0),
                        dscp != CompiledAcl::keep_dscp ? std::optional(dscp) : std::nullopt});
  }
  if (is_live()) {
    if (act(edge, direction, packet, 1, entries).policed != 0) return Dropped(Drop::policed);
  } else {
    packet.tos[0] = with_dscp(packet.tos[0], dscp);
  }
  if (action.permit) return {};
  return Dropped(direction == Direction::in ? Drop::acl_in : Drop::acl_out);
}

void Gate::forged(const Circuits& edge, CircuitId in) {
  if (visits_ != nullptr) visits_->push_back({Direction::in, edge.circuit(in)->name});
  if (is_live()) edge.side(in, Direction::in).counts[worker_].forged += 1;
}

OrDrop<> Gate::screen(const Circuits& edge, CircuitId in, const Ipv4Header& header,
                      net::ByteView payload) {
  const CompiledAcl* const acl = edge.side(in, Direction::in).acl;
  if (acl == nullptr) return {};
  Passengers packet;
  board(packet, header, payload);
  packet.circuits[0] = in;
  const Entries entries = classify(edge, Direction::in, packet, 1);
  if (acl->action(entries[0]).permit) return {};
  return act_on_one(edge, Direction::in, packet, entries);
}

OrDrop<> Gate::pass(const Circuits& edge, std::array<CircuitId, 2> circuits, Ipv4Header& header,
                    net::ByteView options, net::ByteView payload) {
  Passengers packet;
  board(packet, header, payload);
  for (const Direction direction : both_directions) {
    packet.circuits[0] = circuits[std::size_t(direction)];
    const auto passed = act_on_one(edge, direction, packet, classify(edge, direction, packet, 1));
    if (!passed) return passed;
  }
  header.tos = packet.tos[0];
  if (is_live() && pick(edge, 1) != 0) sample(edge, circuits, header, options, payload);
  return {};
}

// Each packet has the same chance, so that no pattern in the traffic can hide from the samples.
std::uint32_t Gate::pick_one_by_one(std::uint32_t rate, std::uint32_t passed) {
  const auto draw = [&]() -> std::uint32_t {
    return rate == 1 ? 0 : std::geometric_distribution<std::uint32_t>(1.0 / rate)(random_);
  };
  if (std::exchange(rate_, rate) != rate) skip_ = draw();
  std::uint32_t picked = 0;
  for (; passed != 0; passed &= passed - 1) {
    if (skip_-- != 0) continue;
    picked |= passed & -passed;
    skip_ = draw();
  }
  return picked;
}

void Gate::sample(const Circuits& edge, std::array<CircuitId, 2> circuits, const Ipv4Header& header,
                  net::ByteView options, net::ByteView payload) const {
  Sample sample{.rate = rate_, .length = static_cast<std::uint16_t>(header.total_length)};
  std::ranges::transform(circuits, sample.circuits.begin(), [&](CircuitId id) {
    const Circuit* const circuit = edge.circuit(id);
    return circuit ? std::optional(circuit_key(circuit->port, circuit->vlan)) : std::nullopt;
  });
  write_header(sample.header.data(), header, options);
  const std::size_t start = ipv4::size + options.size();
  const std::size_t size = std::min(payload.size(), Sample::max_header - start);
  std::copy_n(payload.begin(), size, &sample.header[start]);
  sample.header_length = start + size;
  edge.samples(worker_).push(sample);
}

}  // namespace fourmap::dataplane
