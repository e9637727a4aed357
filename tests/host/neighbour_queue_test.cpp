// Real hosts beside a scan: in the queue that waits for neighbours, and in Linux's table of them.
#include "dataplane/queue/neighbour_queue.hpp"

#include <gmock/gmock.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <rte_mbuf.h>

#include "control/host/netlink.hpp"
#include "control/host/open_questions.hpp"

namespace fourmap::dataplane {
namespace {

using namespace std::chrono_literals;
using Held = NeighbourQueue::Held;

class Scan : public testing::Test {
 protected:
  /// The one real host.
  static constexpr net::Ipv4Address real{1};

  bool send(std::uint32_t source, std::uint32_t destination, NextHopId subnet,
            std::uint16_t vlan = 0) {
    return queue.add({&buffer,
                      0,
                      vlan,
                      net::Ipv4Address{source},
                      {subnet, 0, net::Ipv4Address{destination}},
                      now});
  }

  /// What the worker does after each poll.
  void serve() {
    queue.trim([&](const Held& held) { dropped.push_back(held.neighbour.destination); });
    queue.ask(now, questions);
  }

  /// The real host's packet comes when the queue is full, and its answer would take 20 ms.
  void expect_no_harm(unsigned per_second, auto scan, auto send_real) {
    const auto scan_for = [&](std::chrono::microseconds time) {
      for (const auto end = now + time; now < end; now += 1'000'000us / per_second) {
        scan(++scanned);
        serve();
      }
    };
    scan_for(1000 * 1'000'000us / per_second);
    ASSERT_TRUE(send_real());
    scan_for(20ms);
    EXPECT_THAT(questions,
                testing::Contains(testing::Field(&Unresolved::destination, net::IpAddress(real))));
    scan_for(20ms);
    EXPECT_THAT(dropped, testing::Not(testing::Contains(net::IpAddress(real))));
    EXPECT_GE(dropped.size() + NeighbourQueue::capacity, scanned - 1);
    EXPECT_LE(questions.size(), (now - start) / 1ms + 128);
  }

  rte_mbuf buffer{};
  NeighbourQueue queue{1};
  const NeighbourQueue::Clock::time_point start{1h};
  NeighbourQueue::Clock::time_point now = start;
  std::uint32_t scanned = 1;
  std::vector<net::IpAddress> dropped;
  std::vector<Unresolved> questions;
};

TEST_F(Scan, ASlowOneLeavesRoomEvenForItsOwnSourceAndSubnet) {
  expect_no_harm(500, [&](auto i) { send(7, i, 1); }, [&] { return send(7, real.value, 1); });
}

TEST_F(Scan, ASlowOneWithForgedSourcesLeavesRoomForABurst) {
  expect_no_harm(
      500, [&](auto i) { send(100 + i, i, 1); },
      [&] { return send(7, real.value, 1) && send(7, real.value, 1); });
}

TEST_F(Scan, AFastOneLeavesRoomForOtherSources) {
  expect_no_harm(100'000, [&](auto i) { send(7, i, 1); }, [&] { return send(8, real.value, 1); });
}

TEST_F(Scan, OneOf4000CircuitsLeavesRoomForOtherSources) {
  expect_no_harm(
      100'000, [&](auto i) { send(7, i, 1 + i % 4000); }, [&] { return send(8, real.value, 1); });
}

TEST_F(Scan, OneWithForgedSourcesLeavesRoomForOtherSubnets) {
  expect_no_harm(
      100'000, [&](auto i) { send(100 + i, i, 1); }, [&] { return send(8, real.value, 2); });
}

TEST_F(Scan, OneWithForgedSourcesLeavesRoomForWhatComesInOnOtherCircuits) {
  expect_no_harm(
      100'000, [&](auto i) { send(100 + i, i, 1 + i % 4000, 10); },
      [&] { return send(8, real.value, 1, 20); });
}

TEST_F(Scan, APacketThatIsTriedAgainKeepsItsAgeAndIsAskedForOnlyOnANewPath) {
  for (std::size_t i = 0; i < 9; ++i) EXPECT_EQ(send(7, real.value, 1), i < 8);
  serve();
  now += 2s;
  for (const NextHopId subnet : {1, 2}) {
    queue.retry([&](const Held&) { EXPECT_TRUE(send(7, real.value, subnet)); });
    EXPECT_EQ(queue.has_questions(), subnet == 2);
  }
  queue.expire(now + 999ms, [](const Held&) { ADD_FAILURE(); });
  queue.expire(now + 1s, [&](const Held& held) { dropped.push_back(held.neighbour.destination); });
  EXPECT_EQ(dropped.size(), 8);
  EXPECT_TRUE(queue.empty() && !queue.has_questions() && send(7, real.value, 1));
}

TEST(OpenQuestions, LinuxForgetsTheOldestUnansweredOnTheScannedLink) {
  using namespace control::host;
  KernelLinks links;
  for (const int ifindex : {2, 3}) {
    links.apply(Request(RTM_NEWLINK, 0, ifinfomsg{.ifi_index = ifindex, .ifi_flags = IFF_RUNNING})
                    .message());
  }
  const auto key = [](std::uint32_t host, unsigned link = 2) {
    return NeighbourKey{net::Ipv4Address{host}, link};
  };
  OpenQuestions questions;
  EXPECT_THAT(questions.add({key(0, 3), key(0)}, links), testing::IsEmpty());
  links.apply(Request(RTM_NEWNEIGH, 0, ndmsg{.ndm_family = AF_INET, .ndm_ifindex = 2})
                  .put(NDA_DST, key(0).first)
                  .put(NDA_LLADDR, net::Bytes{2, 0, 0, 0, 0, 1})
                  .message());
  for (std::uint32_t host = 1; host < 600; ++host) {
    const std::size_t count = host < OpenQuestions::most ? 0 : 1;
    ASSERT_EQ(questions.add({key(host)}, links), std::vector(count, key(host - 255))) << host;
  }
}

}  // namespace
}  // namespace fourmap::dataplane
