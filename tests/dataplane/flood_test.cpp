// A flood harms only itself: fair ICMP errors, drops in the fast path, and the slow path's share.
#include "dataplane/edge/flood_limits.hpp"
#include "dataplane/queue/memory_port.hpp"
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using namespace dataplane;

struct Flood : PeTest<Forwarding::translation> {
  Flood() { pe.batch.set_port(1, {.vlans = {{10, Role::customer}, {20, Role::customer}}}); }
  Fate send(const Bytes& packet, std::size_t times, int vlan = 10) {
    return pe.send_frames(std::vector(times, frame(packet, {vlan})), 1);
  }
};

TEST_F(Flood, OfExpiredPacketsLeavesErrorsForOtherTypesAndCircuits) {
  std::size_t flooded = 0, too_big = 0, elsewhere = 0;
  for (int round = 0; round < 200; ++round, pe.clock += 5'000'000) {
    flooded += send(outbound.ttl(1), 100).packets.size();
    too_big += send(outbound.udp(1472).df(), 1).packets.size();
    elsewhere += send(outbound.ttl(1), 1, 20).packets.size();
  }
  EXPECT_EQ(too_big, 200);
  EXPECT_EQ(elsewhere, 200);
  EXPECT_THAT(flooded + too_big + elsewhere, testing::AllOf(testing::Gt(950), testing::Le(1100)));
}

TEST_F(Flood, CannotMakeUpCircuitsByItsTags) {
  std::vector<Bytes> frames;
  for (int vlan = 1; vlan < 200; ++vlan) frames.push_back(frame(outbound.ttl(1), {vlan}));
  EXPECT_EQ(pe.send_frames(frames).packets.size(), ErrorShare::burst);
}

TEST_F(Flood, OfTheCommonKindsEndsInTheFastPath) {
  const Host stranger = "203.0.113.5";
  pe.batch.set_port(1, {.role = Role::upstream});
  const auto expect_fast = [&](const Packet& packet, Drop reason, PortId port = 0) {
    const std::vector frames(300, frame(packet));
    pe.send_frames(frames, port);  // Uses up the errors.
    const Fate fate = pe.send_frames(frames, port);
    EXPECT_EQ(fate.counters[reason], frames.size()) << describe(reason).name;
    EXPECT_EQ(fate.counters[Event::slow_path], 0) << describe(reason).name;
  };
  expect_fast(Packet(near, stranger), Drop::no_rule);
  expect_fast(Packet(stranger, stranger), Drop::no_rule);
  expect_fast(Packet(stranger, far), Drop::source_not_local);
  expect_fast(outbound, Drop::wrong_port, 1);
  expect_fast(outbound.ttl(1), Drop::ttl_exceeded);
  expect_fast(Packet(core_router, near6), Drop::source_not_authorised);
  expect_fast(Packet(embedded(far_prefix, stranger), near6).carrying(4, Packet(stranger, near)),
              Drop::source_not_authorised);
}

TEST_F(Flood, HostsThatEndInZeroTakeTheFastPath) {
  for (const std::string_view prefix : {"3fff:1::/32", "3fff:2:100::/40", "3fff:3:1::/48",
                                        "3fff:4:0:100::/56", "3fff:5:0:1::/64", "3fff:6::/96"}) {
    pe.local(binding("10.0.0.0/7", prefix)).remote(binding("20.0.0.0/7", prefix));
    for (const auto& [to, from] : {std::pair<Host, Host>{"10.1.2.0", "20.1.2.0"},
                                   {"10.1.0.0", "20.1.2.3"},
                                   {"11.0.0.0", "21.0.0.0"}}) {
      const Fate fate = pe.send(Packet(embedded(prefix, from), embedded(prefix, to)));
      EXPECT_THAT(fate, Sends(Packet(from, to).ttl(63))) << prefix;
      EXPECT_EQ(fate.counters[Event::slow_path], 0) << prefix;
    }
  }
}

TEST_F(Flood, TakesOnlyItsCircuitsShareOfTheSlowPath) {
  pe.keep_only(supported_vector_paths().back());
  pe.settings.slow_packets_per_second = 100'000;
  const Packet ping = outbound.echo(8).options({1, 1, 1, 0});  // The options make it slow.
  const Fate fate = send(ping, 3072);
  const std::size_t before_overload = 4 * Worker::burst_size;
  EXPECT_EQ(fate.packets.size(), before_overload + SlowShare::burst);
  EXPECT_EQ(fate.counters[Drop::slow_path_limit], 3072 - fate.packets.size());

  EXPECT_EQ(send(ping, 128, 20).packets.size(), 128) << "another circuit";
  EXPECT_EQ(send(outbound, 128).packets.size(), 128) << "the fast path";
  pe.batch.set_host_addresses({own});
  EXPECT_EQ(send(Packet(near, own), 128).counters[Drop::for_host], 128) << "the host's own";
  pe.clock += 1'000'000;
  EXPECT_EQ(send(ping, 128).packets.size(), 100);
  for (int poll = 0; poll < 16; ++poll) send(ping, 0);
  EXPECT_EQ(send(ping, 256).packets.size(), 256) << "a worker that has caught up";
}

TEST_F(Flood, CannotMakeUpCircuitsInTheQueueToLinux) {
  struct Host final : HostPath {
    bool take(rte_mbuf* /*packet*/, PortId /*port*/, std::uint16_t vlan, Drop /*reason*/) override {
      vlans.push_back(vlan);
      return false;
    }
    bool hold(rte_mbuf* /*packet*/, PortId /*port*/, std::uint16_t /*vlan*/,
              const Unresolved& /*neighbour*/) override {
      return false;
    }
    std::vector<int> vlans;
  } host;
  Tables tables;
  Batch batch;
  batch.set_port(0, {.vlans = {{10, Role::customer}}});
  tables.commit(batch);
  MemoryPort port(pool(), [](net::ByteView /*frame*/) {});
  Worker worker(tables, {.queues = {&port}, .pool = pool(), .host = &host});
  for (const int vlan : {10, 11, 12}) port.inject(frame(Packet(near, "224.0.0.5"), {vlan}));
  worker.online();
  worker.poll();
  EXPECT_THAT(host.vlans, testing::ElementsAre(10, 0, 0));
}

}  // namespace
}  // namespace fourmap::test
