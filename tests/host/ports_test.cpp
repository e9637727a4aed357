// The sharing of a port's queues between workers, and the frames that Linux gets first.
#include <gmock/gmock.h>

#include <future>

#include "dataplane/ports/port.hpp"
#include "dataplane/punt/control_traffic.hpp"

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
      for (unsigned worker = 0; worker < workers; ++worker) {
        PortQueue(port, locks, worker, workers, workers - 1).receive({});
      }
      EXPECT_THAT(port.polls, testing::Each(1)) << queues << " queues, " << workers << " workers";
    }
  }
}

TEST(PortQueue, ABusyQueueDoesNotStarveTheOthers) {
  CountingPort port(3);
  port.busy = 32;
  std::vector<TimeoutMutex> locks(3);
  PortQueue queue(port, locks, 0, 1, 0);
  for (int i = 0; i < 6; ++i) queue.receive({});
  EXPECT_THAT(port.polls, testing::Each(2));
}

TEST(PortQueue, GoesOnWithoutAQueueThatAStalledWorkerHolds) {
  CountingPort port(1);
  std::vector<TimeoutMutex> locks(1);
  PortQueue queue(port, locks, 0, 2, 0);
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

TEST(ControlTraffic, RoutingProtocolsAreAndTheRestIsNot) {
  EXPECT_TRUE(is_control_traffic(frame({0x0806})));
  EXPECT_TRUE(is_control_traffic(frame({1497})));  // IS-IS
  EXPECT_TRUE(is_control_traffic(frame({0x86dd}, ipv6(58), 135 << 8)));
  EXPECT_TRUE(is_control_traffic(frame({0x8100, 10, 0x86dd}, ipv6(89))));
  EXPECT_TRUE(is_control_traffic(frame({0x86dd}, ipv6(6), 179, 40000)));
  EXPECT_TRUE(is_control_traffic(frame({0x0800}, ipv4_with_options(6), 40000, 179)));
  EXPECT_TRUE(is_control_traffic(frame({0x0800}, ipv4_with_options(17), 49152, 3784)));

  EXPECT_FALSE(is_control_traffic(frame({0x86dd}, ipv6(58), 128 << 8)));
  EXPECT_FALSE(is_control_traffic(frame({0x86dd}, ipv6(6), 40000, 22)));
  EXPECT_FALSE(is_control_traffic(frame({0x0800}, ipv4_with_options(17), 179, 179)));
  EXPECT_FALSE(is_control_traffic(frame({0x0800}, ipv4_with_options(6, 1), 179, 179)));
  EXPECT_FALSE(is_control_traffic(frame({0x86dd})));
  EXPECT_FALSE(is_control_traffic({}));
}

}  // namespace
}  // namespace fourmap::dataplane
