#include "dataplane/worker/worker.hpp"

#include <rte_mbuf.h>

#include <cassert>
#include <chrono>

#include "dataplane/api/tap.hpp"
#include "dataplane/dpdk/mbuf.hpp"
#include "dataplane/edge/flood_limits.hpp"
#include "dataplane/fast/fast_path.hpp"
#include "dataplane/slow/slow_path.hpp"
#include "dataplane/tunnel/reassembly.hpp"

namespace fourmap::dataplane {

namespace {

/// So many packets at once mean that they come faster than we take them. Some drivers give no more.
constexpr std::size_t backlog = 32;
/// Each poll with a backlog counts up, to `most_polls_behind`, and each without counts down. From
/// here on the worker is overloaded, and has not just woken up to a full queue.
constexpr unsigned overload = 4, most_polls_behind = 16;
/// A fragment that is kept for reassembly costs about as much as so many other slow packets.
constexpr std::uint32_t reassembly_cost = 8;

/// The vector drivers of most NICs give no more than `backlog` packets a call. The fast path needs
/// a longer burst to hide its lookups, so a queue that gives so many is asked again. No packet
/// waits for one that has yet to arrive.
std::size_t receive(Queue& queue, std::span<rte_mbuf*> packets) {
  std::size_t count = 0;
  for (std::size_t more = backlog; more >= backlog && count + backlog <= packets.size();
       count += more) {
    more = queue.receive(packets.subspan(count));
  }
  return count;
}

std::uint64_t random_seed() {
  std::random_device device;
  return std::uint64_t{device()} << 32 | device();
}

}  // namespace

/// Joins the two paths to the worker's queues, buffers, clock and counters.
struct alignas(64) Worker::State final : Leftovers, Sink {
  State(Tables& tables, Options given)
      : options(std::move(given)),
        fast(fast_path(options.vector_path.value_or(supported_vector_paths().back()))),
        reader(tables, options.numa_node),
        outbox(options.queues, tally),
        identifications(options.seed ? *options.seed : random_seed()),
        reassembly(options.pool, tally),
        clock(options.clock),
        gate(reader.id(), clock, options.seed ? *options.seed : random_seed()),
        slow(*this, identifications, gate) {
    sources.reserve(max_ports);
    for (Queue* queue : options.queues) sources.push_back({PortId(sources.size()), queue});
  }

  void forward(std::span<rte_mbuf*> packets, PortId port) {
    clock.next_burst();
    if (!table->taps().empty()) [[unlikely]] {
      packets = forward_watched(packets, port);
    }
    forward_fast(packets, port);
  }

  void forward_fast(std::span<rte_mbuf*> packets, PortId port) {
    assert(table->edge() == nullptr || reader.id() < table->edge()->workers());
    fast({packets, port, *table, outbox, identifications, reader.meters(), tally, gate, *this,
          is_rationed()});
    outbox.flush();
  }

  /// Forwards up to the last packet that a tap wants, and returns the rest.
  std::span<rte_mbuf*> forward_watched(std::span<rte_mbuf*> packets, PortId port) {
    std::size_t first = 0;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      const Summary frame = Summary::of(bytes_of(packets[i], linear));
      if (std::ranges::none_of(table->taps(), [&](auto& tap) { return tap->wants(frame, port); }))
        continue;
      forward_fast(packets.subspan(first, i - first), port);
      observe(packets[i], port, [&] { forward_slowly(packets[i], port); });
      first = i + 1;
    }
    return packets.subspan(first);
  }

  /// A packet's fate is read off the counters, so that a trace can never disagree with them.
  void observe(const rte_mbuf* packet, PortId port, auto handle) {
    const net::ByteView bytes = bytes_of(packet, linear);
    const std::chrono::nanoseconds time = std::chrono::system_clock::now().time_since_epoch();
    observed = {static_cast<std::uint64_t>(time.count()), {port, {bytes.begin(), bytes.end()}}};
    const Counters before = Counters{} += tally;
    gate.report_to(&observed->circuits);
    handle();
    gate.report_to(nullptr);
    outbox.flush();
    for (std::size_t i = 0; i < drop_reasons.size(); ++i) {
      if (tally.by_drop[i] != before.by_drop[i]) observed->fate = Drop(i);
    }
    // From the last, since the fragment that completes a packet shares the fate of the whole.
    for (std::size_t i = outcomes.size(); i-- > 0;) {
      if (tally.by_outcome[i] != before.by_outcome[i]) observed->fate = Outcome(i);
    }
    for (const auto& tap : table->taps()) tap->offer(*observed);
    observed.reset();
  }

  std::uint32_t shed(const Remainder& packets, bool behind) override {
    const CircuitKey circuit = circuit_of(packets.port, packets.vlan);
    std::uint32_t dropped = 0;
    const auto drop = [&](std::uint32_t some, Drop reason) {
      dropped |= some;
      tally[reason] += std::popcount(some);
    };
    const auto drop_unanswered = [&](std::uint32_t some, Drop reason) {
      if (some == 0 || !errors.holds_back(circuit, reason, clock.now())) return;
      tally[Event::icmp_limited] += std::popcount(some);
      drop(some, reason);
    };
    const auto drop_excess = [&](std::uint32_t some, bool transit) {
      if (some == 0 || !behind) return;
      std::uint32_t allowed = slow_share.allow(circuit, transit, std::popcount(some), clock.now(),
                                               table->settings().slow_packets_per_second);
      for (; allowed > 0; --allowed) some &= some - 1;
      drop(some, Drop::slow_path_limit);
    };
    drop_unanswered(packets.expired, Drop::ttl_exceeded);
    drop_unanswered(packets.unroutable, Drop::no_rule);
    drop_excess(packets.all & packets.transit & ~dropped, true);
    drop_excess(packets.all & ~packets.transit & ~dropped, false);
    return dropped;
  }

  void forward_slowly(rte_mbuf* packet, PortId port) override {
    tally[Event::slow_path] += 1;
    in_hand = {port, bytes_of(packet, linear)};
    const Verdict verdict = slow.forward(*table, in_hand.frame, port);
    if (!verdict) {
      const auto& [reason, neighbour] = verdict.error();
      if (options.host != nullptr) {
        const std::uint16_t vlan = vlan_in_hand();
        if (neighbour && options.host->hold(packet, port, vlan, *neighbour)) return;
        if (options.host->take(packet, port, vlan, reason)) return tally[Outcome::to_host] += 1;
      }
      tally[reason] += 1;
    }
    rte_pktmbuf_free(packet);
  }

  bool send(const OutgoingFrame& frame) override {
    rte_mbuf* const packet = make_packet(options.pool, {frame.link, frame.headers, frame.payload});
    if (packet == nullptr) return false;
    outbox.add(frame.port, packet, frame.outcome.value_or(Outbox::uncounted));
    if (observed) observed->sent.push_back({frame.port, frame.bytes()});
    return true;
  }

  void count(Event event) override { tally[event] += 1; }

  void meter(MeterId id, Towards towards, std::size_t bytes) override {
    reader.meters().add(id, towards, bytes);
  }

  net::ByteView reassemble(const Ipv6Packet& fragment, std::uint32_t& traffic_class) override {
    // The slow path has checked both. An address's spare bits must not make it another source.
    const Embedded source = *table->find_authorised(fragment.source);
    const Reassembly::Sender sender{in_hand.port, vlan_in_hand(), source.member->prefix.prefix(),
                                    source.address};
    if (is_rationed()) {
      slow_share.charge(circuit_of(sender.port, sender.vlan), reassembly_cost - 1,
                        table->settings().slow_packets_per_second);
    }
    return reassembly.add(fragment, sender, traffic_class, clock.now());
  }

  bool may_send_error(CircuitKey circuit, Drop reason, std::uint32_t per_second) override {
    return errors.allow(circuit, reason, clock.now(), per_second);
  }

  /// For the queues. A port that lists no VLANs may still have Linux's VLAN interfaces on it.
  [[nodiscard]] std::uint16_t vlan_in_hand() const {
    const auto link = Link::parse(in_hand.frame);
    const PortFilter& filter = table->port(in_hand.port);
    return !link ? 0 : filter.lists_vlans() ? filter.listed(link->vlan) : link->vlan;
  }
  [[nodiscard]] bool is_rationed() const {
    return polls_behind >= overload && table->settings().slow_packets_per_second != 0;
  }
  [[nodiscard]] CircuitKey circuit_of(PortId port, std::uint16_t vlan) const {
    return circuit_key(port, table->port(port).listed(vlan));
  }

  Options options;
  std::vector<Source> sources;
  FastPath fast;
  Tables::Reader reader;
  const Table* table = nullptr;
  Tally tally;
  Outbox outbox;
  Identifications identifications;
  ErrorShare errors;
  SlowShare slow_share;
  unsigned polls_behind = 0;  ///< A backlog on one port counts for all.
  Reassembly reassembly;
  BurstClock clock;
  Gate gate;
  SlowPath slow;
  struct {
    PortId port = 0;
    net::ByteView frame;
  } in_hand;  ///< In the slow path.
  std::optional<Observation> observed;
  std::array<std::uint8_t, max_frame_size> linear;  ///< For chained packets.
};

Worker::Worker(Tables& tables, Options options)
    : state_(std::make_unique<State>(tables, std::move(options))) {}

Worker::~Worker() = default;

void Worker::online() { state_->reader.online(); }

void Worker::offline() { state_->reader.offline(); }

void Worker::set_queues(std::span<const Source> sources, std::span<Queue* const> by_port) {
  state_->sources.assign(sources.begin(), sources.end());
  state_->outbox.set_queues(by_port);
}

std::size_t Worker::poll() {
  State& state = *state_;
  state.table = &state.reader.refresh();
  state.clock.next_burst();
  if (!state.reassembly.empty()) state.reassembly.expire(state.clock.now());

  std::array<rte_mbuf*, burst_size> packets;
  std::size_t total = 0;
  bool behind = false;
  for (const auto [port, queue] : state.sources) {
    const std::size_t count = receive(*queue, packets);
    if (count == 0) continue;
    // Again, so that a worker that wakes from a stall uses no table older than the packets.
    state.table = &state.reader.refresh();
    total += count;
    behind |= count >= backlog;
    state.tally.received += count;
    state.forward(std::span(packets).first(count), port);
  }
  if (behind && state.polls_behind < most_polls_behind) ++state.polls_behind;
  if (!behind && state.polls_behind > 0) --state.polls_behind;
  return total;
}

void Worker::forward(std::span<rte_mbuf*> packets, PortId port) {
  state_->table = &state_->reader.refresh();
  for (std::size_t at = 0; at < packets.size(); at += burst_size) {
    state_->forward(packets.subspan(at, std::min(burst_size, packets.size() - at)), port);
  }
}

void Worker::drop(rte_mbuf* packet, Drop reason, PortId port) {
  State& state = *state_;
  state.table = &state.reader.refresh();
  const auto count = [&] { state.tally[reason] += 1; };
  state.table->taps().empty() ? count() : state.observe(packet, port, count);
  rte_pktmbuf_free(packet);
}

void Worker::finish() { state_->reassembly.expire(~std::uint64_t{0}); }

Counters Worker::counters() const { return Counters{} += state_->tally; }

}  // namespace fourmap::dataplane
