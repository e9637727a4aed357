#include "tests/dataplane/support/pe.hpp"

#include <rte_mbuf.h>

#include <deque>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/mbuf.hpp"
#include "dataplane/queue/memory_port.hpp"

namespace fourmap::test {
namespace {

using namespace dataplane;

rte_mbuf* lone_buffer(net::ByteView bytes, const Pe::Buffers& layout) {
  struct Storage {
    rte_mbuf_ext_shared_info info;
    Bytes bytes;
  };
  // What lies around a frame must not matter, so it is never the same twice.
  static std::uint8_t rubbish = 0;
  auto* const storage =
      new Storage{{[](void*, void* self) { delete static_cast<Storage*>(self); }, nullptr, 1},
                  Bytes(layout.headroom + bytes.size() + layout.tailroom, ++rubbish)};
  storage->info.fcb_opaque = storage;
  storage->bytes.reserve(1);  // Even an empty buffer has an address.
  std::ranges::copy(bytes, storage->bytes.data() + layout.headroom);
  rte_mbuf* const buffer = rte_pktmbuf_alloc(pool());
  rte_pktmbuf_attach_extbuf(buffer, storage->bytes.data(), 0, storage->bytes.size(),
                            &storage->info);
  buffer->data_off = layout.headroom;
  buffer->pkt_len = buffer->data_len = bytes.size();
  return buffer;
}

class Port final : public Queue {
 public:
  Port(const Pe& pe, int number, Fate& fate) : pe_(pe), number_(number), fate_(fate) {}

  std::size_t receive(std::span<rte_mbuf*> packets) override {
    std::size_t count = 0;
    for (; count < packets.size() && !waiting.empty(); ++count, waiting.pop_front()) {
      net::ByteReader reader(waiting.front());
      const auto segment = [&] {
        return lone_buffer(reader.take(std::min(reader.remaining(), pe_.buffers.segment_size)),
                           pe_.buffers);
      };
      packets[count] = segment();
      while (!reader.empty()) rte_pktmbuf_chain(packets[count], segment());
    }
    return count;
  }

  std::size_t transmit(std::span<rte_mbuf*> packets) override {
    if (!pe_.transmit_works) return 0;
    for (rte_mbuf* packet : packets) {
      Bytes spare(packet->pkt_len);
      const net::ByteView bytes = bytes_of(packet, spare);
      const auto link = static_cast<std::ptrdiff_t>(link_size(bytes));
      fate_.frames.emplace_back(bytes.begin(), bytes.end());
      fate_.packets.emplace_back(bytes.begin() + link, bytes.end());
      fate_.ports.push_back(number_);
      rte_pktmbuf_free(packet);
    }
    return packets.size();
  }

  std::deque<Bytes> waiting;

 private:
  const Pe& pe_;
  int number_;
  Fate& fate_;
};

/// Clears an identification that the PE chose, if the header checksum was right.
Bytes without_id(Bytes packet) {
  if (packet[0] >> 4 != 4 || resealed(packet) != packet) return packet;
  packet[4] = packet[5] = 0;
  return resealed(packet);
}

bool same(const std::vector<Bytes>& actual, const std::vector<Bytes>& expected) {
  return std::ranges::equal(actual, expected, [](const Bytes& one, const Bytes& other) {
    return one == other || without_id(one) == other;
  });
}

Counters since(const Counters& before, Counters now) {
  const auto subtract = [](auto& from, const auto& earlier) {
    std::ranges::transform(from, earlier, from.begin(), std::minus{});
  };
  now.received -= before.received;
  now.sent -= before.sent;
  subtract(now.by_outcome, before.by_outcome);
  subtract(now.by_drop, before.by_drop);
  subtract(now.by_event, before.by_event);
  return now;
}

/// Identifications come from a counter, which each path advances in an order of its own.
Bytes comparable(const Fate& fate, std::size_t index) {
  const Bytes &sent = fate.frames[index], &packet = fate.packets[index];
  const bool tunnelled_icmp =
      packet[0] >> 4 == 6 && packet[6] == 4 && packet.size() >= 60 && packet[49] == 1;
  const std::size_t start = sent.size() - packet.size() + (tunnelled_icmp ? 40 : 0);
  return first(start, sent) + without_id({sent.begin() + std::ptrdiff_t(start), sent.end()});
}

void expect_agreement(const Fate& vector, const Fate& slow, VectorPath path) {
  SCOPED_TRACE(fmt::format("{} against the slow path", name_of(path)));
  ASSERT_EQ(vector.counters.by_drop, slow.counters.by_drop);
  ASSERT_EQ(vector.counters.by_outcome, slow.counters.by_outcome);
  ASSERT_EQ(vector.ports, slow.ports);
  for (std::size_t i = 0; i < slow.frames.size(); ++i) {
    ASSERT_TRUE(comparable(vector, i) == comparable(slow, i)) << fmt::format(
        "{:02x}\n{:02x}", fmt::join(vector.frames[i], ""), fmt::join(slow.frames[i], ""));
  }
}

std::string in_hex(const std::vector<Bytes>& packets) {
  std::string text;
  for (const Bytes& packet : packets) {
    text += fmt::format("\n  {:5} bytes: {:02x}", packet.size(), fmt::join(first(120, packet), ""));
  }
  return text;
}

MATCHER_P2(Ends, drops, packets, "has these drops and sends" + in_hex(packets)) {
  return arg.counters.by_drop == drops && same(arg.packets, packets);
}

}  // namespace

rte_mempool* pool() {
  static const Pool made = [] {
    start_eal().value();
    return make_pool({.buffers = 8191}).value();
  }();
  return made.get();
}

net::Binding binding(std::string_view block, std::string_view mapping_prefix) {
  return {net::Ipv4Prefix::parse(block).value(), net::MappingPrefix::parse(mapping_prefix).value()};
}

Host embedded(std::string_view mapping_prefix, const Host& ipv4) {
  return net::MappingPrefix::parse(mapping_prefix).value().embed(*ipv4.ipv4());
}

void PrintTo(const Fate& fate, std::ostream* out) {
  for (std::size_t i = 0; i < drop_reasons.size(); ++i) {
    if (fate.counters.by_drop[i] == 0) continue;
    *out << "drops " << fate.counters.by_drop[i] << " as " << drop_reasons[i].name << ", ";
  }
  *out << "sends" << in_hex(fate.packets);
}

testing::Matcher<Fate> Sends(std::vector<Bytes> packets) {
  return Ends(Counters{}.by_drop, std::move(packets));
}

testing::Matcher<Fate> Drops(Drop reason, const std::optional<Bytes>& answer) {
  Counters counters;
  counters[reason] = 1;
  return Ends(counters.by_drop, answer ? std::vector<Bytes>{*answer} : std::vector<Bytes>{});
}

Bytes own_error(int type, int code, std::uint32_t rest, const Bytes& packet) {
  const net::ByteView bytes = packet;
  if (packet[0] >> 4 == 6) {
    return Packet(own6, net::Ipv6Address::from_bytes(bytes.subspan(8)))
        .icmp(type, code, rest, first(1232, packet));
  }
  return Packet(own, net::Ipv4Address::from_bytes(bytes.subspan(12)))
      .tos(0xc0)
      .icmp(type, code, rest, first(548, packet));
}

struct Pe::Lane {
  Lane(Pe& pe, VectorPath vector_path)
      : path(vector_path),
        ports{Port(pe, 0, fate), Port(pe, 1, fate)},
        worker(pe.tables_, {.queues = {&ports[0], &ports[1]},
                            .pool = pe.pool_,
                            .seed = 1,
                            .vector_path = path,
                            .clock = &pe.clock}) {}

  VectorPath path;
  Fate fate;
  std::array<Port, 2> ports;
  Worker worker;
};

Pe::Pe()
    : settings{.ipv4 = *own.ipv4(),
               .ipv6 = *own6.ipv6(),
               .rfc6791_address = *stand_in.ipv4(),
               .flow_label = false,
               .slow_packets_per_second = 0} {
  route_everything_to_first_port(batch);
  rules.set_policy({.derive_rules = false});
  for (const VectorPath path : supported_vector_paths()) {
    lanes_.push_back(std::make_unique<Lane>(*this, path));
  }
}

Pe::~Pe() {
  lanes_.clear();
  EXPECT_EQ(rte_mempool_in_use_count(pool_), 0) << "buffers have leaked";
}

Pe& Pe::local(const net::Binding& binding, Forwarding forwarding, net::Origin origin) {
  rules.offer({.rule = {binding, forwarding, origin}, .source = control::Source::local});
  return authorise(binding);
}

Pe& Pe::remote(const net::Binding& binding, Forwarding forwarding) {
  rules.offer({.rule = {binding, forwarding}});
  return authorise(binding);
}

Pe& Pe::authorise(const net::Binding& binding) {
  rules.authorise({binding, net::UnixTime{1} << 40});
  return *this;
}

void Pe::set_edge(const EdgeSettings& wanted) {
  edge = Edge::build(wanted, supported_vector_paths().size(), edge.get());
  batch.set_edge(edge);
}

void Pe::keep_only(VectorPath path) {
  std::erase_if(lanes_, [&](const auto& lane) { return lane->path != path; });
}

Fate Pe::send(const Bytes& packet, PortId port) { return send_frames({frame(packet)}, port); }

void Pe::commit() {
  struct Writer final : TableWriter {
    explicit Writer(Pe& owner) : pe(owner) {}
    void commit(const Batch& changes) override {
      pe.tables_.commit(changes);
      if (pe.committed) pe.committed(changes);
    }
    Pe& pe;
  } writer(*this);
  batch.set_settings(settings);
  rules.commit(writer, std::exchange(batch, {}));
}

Fate Pe::send_frames(const std::vector<Bytes>& frames, PortId port) {
  commit();
  for (const auto& lane : lanes_) {
    lane->fate = {};
    const Counters before = lane->worker.counters();
    lane->ports.at(port).waiting.assign(frames.begin(), frames.end());
    lane->worker.online();
    while (lane->worker.poll() != 0) {
    }
    lane->worker.offline();
    lane->fate.counters = since(before, lane->worker.counters());
    expect_agreement(lane->fate, lanes_.front()->fate, lane->path);
  }
  return lanes_.back()->fate;
}

}  // namespace fourmap::test
