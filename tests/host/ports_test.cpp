// The sharing of a port's queues between workers, and the frames that Linux gets first.
#include <gmock/gmock.h>

#include <future>
#include <numeric>

#include "dataplane/ports/port.hpp"
#include "dataplane/punt/admission.hpp"

namespace fourmap::dataplane {
namespace {

class CountingPort final : public Port {
 public:
  explicit CountingPort(unsigned queues) : Port(nullptr), polls(queues) {
    status_.rx_queues = status_.tx_queues = queues;
  }
  std::size_t receive(unsigned queue, Packets /*packets*/) override {
    ++polls[queue];
    return busy;
  }
  std::size_t transmit(unsigned /*queue*/, Packets /*packets*/) override { return 0; }
  bool flush(unsigned /*queue*/) override { return true; }
  void maintain(GracePeriods& /*grace_periods*/) override {}

  std::vector<int> polls;
  std::size_t busy = 0;
};

TEST(PortQueue, EachQueueIsPolledByExactlyOneWorker) {
  for (unsigned queues = 1; queues <= 5; ++queues) {
    for (unsigned workers = 1; workers <= 5; ++workers) {
      CountingPort port(queues);
      std::vector<TimeoutMutex> locks(queues);
      std::vector<unsigned> receivers(workers);
      std::iota(receivers.rbegin(), receivers.rend(), 0U);
      for (unsigned worker = 0; worker <= workers; ++worker) {
        PortQueue(port, locks, worker, workers + 1, receivers).receive({});
      }
      EXPECT_THAT(port.polls, testing::Each(1)) << queues << " queues, " << workers << " workers";
    }
  }
}

TEST(PortQueue, ABusyQueueDoesNotStarveTheOthers) {
  CountingPort port(3);
  port.busy = 32;
  std::vector<TimeoutMutex> locks(3);
  PortQueue queue(port, locks, 0, 1, std::array{0U});
  for (int i = 0; i < 6; ++i) queue.receive({});
  EXPECT_THAT(port.polls, testing::Each(2));
}

TEST(PortQueue, GoesOnWithoutAQueueThatAStalledWorkerHolds) {
  CountingPort port(1);
  std::vector<TimeoutMutex> locks(1);
  PortQueue queue(port, locks, 0, 2, std::array{0U, 1U});
  const auto flush_elsewhere = [&] {
    return std::async(std::launch::async, [&] { return queue.flush(); }).get();
  };
  {
    const auto stalled = locks[0].lock();
    // Only the first waits, or this would take minutes.
    for (int burst = 0; burst < 1000; ++burst) ASSERT_FALSE(flush_elsewhere());
  }
  EXPECT_TRUE(flush_elsewhere());
}

net::Bytes frame(std::initializer_list<std::uint16_t> types, net::ByteView header = {},
                 std::uint16_t first_word = 0, std::uint16_t second_word = 0) {
  net::Bytes bytes(12);
  net::ByteWriter writer(bytes);
  for (const std::uint16_t type : types) writer.u16(type);
  writer.bytes(header).u16(first_word).u16(second_word);
  return bytes;
}

std::array<std::uint8_t, 40> ipv6(std::uint8_t protocol) { return {0x60, 0, 0, 0, 0, 0, protocol}; }
std::array<std::uint8_t, 24> ipv4_with_options(std::uint8_t protocol, std::uint8_t offset = 0) {
  return {0x46, 0, 0, 0, 0, 0, 0, offset, 64, protocol};
}

HostTraffic kind_of(const net::Bytes& bytes) { return host_traffic_of(Link::parse(bytes).value()); }

TEST(ControlTraffic, RoutingProtocolsAreAndTheRestIsNot) {
  using enum HostTraffic;
  EXPECT_EQ(kind_of(frame({0x0806})), neighbours);
  EXPECT_EQ(kind_of(frame({1497})), other_control);  // IS-IS
  EXPECT_EQ(kind_of(frame({0x86dd}, ipv6(58), 135 << 8)), neighbours);
  EXPECT_EQ(kind_of(frame({0x8100, 10, 0x86dd}, ipv6(89))), other_control);
  EXPECT_EQ(kind_of(frame({0x88a8, 10, 0x8100, 20, 0x86dd}, ipv6(6), 179, 40000)), bgp);
  EXPECT_EQ(kind_of(frame({0x0800}, ipv4_with_options(6), 40000, 179)), bgp);
  EXPECT_EQ(kind_of(frame({0x0800}, ipv4_with_options(17), 49152, 3784)), bfd);

  EXPECT_EQ(kind_of(frame({0x86dd}, ipv6(58), 128 << 8)), ordinary);
  EXPECT_EQ(kind_of(frame({0x86dd}, ipv6(6), 40000, 22)), ordinary);
  EXPECT_EQ(kind_of(frame({0x0800}, ipv4_with_options(17), 179, 179)), ordinary);
  EXPECT_EQ(kind_of(frame({0x0800}, ipv4_with_options(6, 1), 179, 179)), ordinary);
  EXPECT_EQ(kind_of(frame({0x86dd})), ordinary);
}

/// A second of a million packets, and among them 100 of BFD on VLAN 1.
struct PuntFlood {
  std::uint16_t first_vlan, vlans;
  HostTraffic kind;
  unsigned linux_rate;  ///< At which the ring is emptied.
};

TEST(PuntAdmission, AFloodHasWhatIsLeftOfTheRateAndTheRing) {
  using enum HostTraffic;
  constexpr unsigned limit = 50'000, ring = 511;
  for (const PuntFlood flood : {PuntFlood{2, 1, bfd, 1'000'000},
                                {2, 1, bfd, 10'000},
                                {2, 4000, bfd, 1'000'000},
                                {2, 4000, bfd, 10'000},
                                {1, 1, neighbours, 10'000},
                                {1, 1, bgp, 1'000'000}}) {
    SCOPED_TRACE(fmt::format("{} VLANs from {}, {} a second", flood.vlans, flood.first_vlan,
                             flood.linux_rate));
    PuntAdmission admission(limit);
    unsigned waiting = 0, passed = 0, lost = 0;
    for (unsigned tick = 0; tick < 1'000'000; ++tick) {
      const PuntAdmission::Clock::time_point now{std::chrono::microseconds(tick)};
      const auto offer = [&](std::uint16_t vlan, HostTraffic kind) {
        const bool admitted = admission.admit(vlan, kind, ring - waiting, now);
        waiting += admitted ? 1 : 0;
        return admitted;
      };
      if (waiting > 0 && tick % (1'000'000 / flood.linux_rate) == 0) --waiting;
      passed += offer(flood.first_vlan + tick % flood.vlans, flood.kind) ? 1 : 0;
      if (tick % 10'000 == 0 && !offer(1, bfd)) ++lost;
    }
    // Until they have sent more than the session, 4,000 circuits cannot be told from it.
    EXPECT_LE(lost, flood.vlans == 1 ? 0 : 2);
    EXPECT_NEAR(passed, std::min(limit, flood.linux_rate), 1500);
  }
}

TEST(PuntAdmission, ACircuitIsForgivenOnceItsFloodHasEnded) {
  PuntAdmission admission(50'000);
  PuntAdmission::Clock::time_point now;
  for (int i = 0; i < 100'000; ++i) admission.admit(1, HostTraffic::bgp, 0, now);
  EXPECT_FALSE(admission.admit(1, HostTraffic::bgp, PuntAdmission::reserve, now));
  EXPECT_TRUE(admission.admit(1, HostTraffic::bgp, 20, now + std::chrono::seconds(3)));
}

}  // namespace
}  // namespace fourmap::dataplane
