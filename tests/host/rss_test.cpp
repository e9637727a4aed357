// What devices leave unspread, and how the workers spread it. One thread plays all the workers.
#include <gmock/gmock.h>
#include <poll.h>
#include <rte_ethdev.h>

#include <map>

#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/mbuf.hpp"
#include "dataplane/worker/software_rss.hpp"

namespace fourmap::dataplane {
namespace {

TEST(Rss, TheGapsFollowFromTheDriverAndItsTypes) {
  constexpr std::uint64_t families = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6;
  constexpr std::uint64_t ports = RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP;
  const auto gaps = [](const char* driver, std::uint64_t types, unsigned queues = 4) {
    rte_eth_dev_info info{};
    info.driver_name = driver;
    info.flow_type_rss_offloads = types;
    rte_eth_conf conf{};  // NOLINT(bugprone-invalid-enum-default-initialization)
    const RssGaps found = configure_rss(info, queues, conf);
    EXPECT_EQ(conf.rx_adv_conf.rss_conf.rss_hf, queues > 1 ? types : 0);
    EXPECT_EQ(conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS, queues > 1 && types != 0);
    return std::pair<int, int>(found.kinds, found.queues);
  };
  using enum RssGaps::Kind;
  using testing::Pair;
  constexpr int fragments_and_tunnels = ipv4_fragments | ipv6_fragments | ipv4_in_ipv6;
  EXPECT_THAT(gaps("net_ice", RTE_ETH_RSS_IP | ports), Pair(fragments_and_tunnels, 4));
  EXPECT_THAT(gaps("net_i40e", (RTE_ETH_RSS_IP & ~families) | ports), Pair(0, 4));
  EXPECT_THAT(gaps("net_ixgbe", families | ports), Pair(0, 4));
  EXPECT_THAT(gaps("net_ena", ports), Pair(all & ~(ipv4_tcp_udp | ipv6_tcp_udp), 4));
  EXPECT_THAT(gaps("net_virtio", 0), Pair(0, 4));
  EXPECT_THAT(gaps("net_e1000_em", 0, 2), Pair(all, 1));
  EXPECT_THAT(gaps("net_ixgbe", families, 1), Pair(all, 1));
}

class ScriptedPort final : public Port {
 public:
  explicit ScriptedPort(unsigned queues) : Port(nullptr), waiting(queues) {
    status_.rx_queues = status_.tx_queues = queues;
  }
  std::size_t receive(unsigned queue, Packets packets) override {
    const std::size_t count = std::min(packets.size(), waiting[queue].size());
    std::copy_n(waiting[queue].begin(), count, packets.begin());
    waiting[queue].erase(waiting[queue].begin(), waiting[queue].begin() + std::ptrdiff_t(count));
    return count;
  }
  std::size_t transmit(unsigned /*queue*/, Packets /*packets*/) override { return 0; }
  void maintain(GracePeriods& /*grace_periods*/) override {}
  using Port::set_rss_gaps;

  std::vector<std::deque<rte_mbuf*>> waiting;
};

/// Four workers on a port.
class SpreadPort {
 public:
  static constexpr unsigned workers = 4;

  struct Taken {
    unsigned host, serial;
  };

  explicit SpreadPort(unsigned queues) : port(queues), locks_(queues) {
    start_eal({.megabytes = 32}).value();
    pool_ = make_pool({.buffers = 8191, .frame_size = 128}).value();
    std::vector<WorkerWakeup*> all;
    all.reserve(wakeups.size());
    for (WorkerWakeup& wakeup : wakeups) all.push_back(&wakeup);
    rss.emplace(port, all);
    for (unsigned worker = 0; worker < workers; ++worker) {
      devices_.emplace_back(port, locks_, worker, workers, std::array{0U, 1U, 2U, 3U});
      of_worker.emplace_back(devices_.back(), *rss, worker);
    }
  }

  /// An IPv6 packet from a host. Behind its header, `headers` begin with their first next header.
  void arrive(unsigned queue, unsigned host, std::vector<std::uint8_t> headers = {4}) {
    net::Bytes bytes(14 + 40);
    net::store<std::uint16_t>(&bytes[12], 0x86dd);
    net::store<std::uint32_t>(&bytes[6], serial_++);
    bytes[14 + 6] = headers.front();
    net::store<std::uint32_t>(&bytes[14 + 20], host);
    bytes.insert(bytes.end(), headers.begin() + 1, headers.end());
    port.waiting[queue].push_back(make_packet(pool_.get(), {bytes}));
  }

  /// Polls until the worker has nothing left to do.
  std::vector<Taken> run(unsigned worker) {
    std::vector<Taken> taken;
    SpreadingQueue& queue = of_worker[worker];
    for (bool busy = true; busy;) {
      std::array<rte_mbuf*, 32> packets{};
      const std::size_t count = queue.receive(packets);
      for (rte_mbuf* packet : std::span(packets).first(count)) {
        const auto* bytes = rte_pktmbuf_mtod(packet, const std::uint8_t*);
        taken.push_back(
            {net::load<std::uint32_t>(bytes + 14 + 20), net::load<std::uint32_t>(bytes + 6)});
        rte_pktmbuf_free(packet);
      }
      busy = queue.take_activity() || count != 0 || queue.has_waiting();
    }
    return taken;
  }

  std::vector<std::size_t> run_all() {
    std::vector<std::size_t> counts;
    counts.reserve(workers);
    for (unsigned worker = 0; worker < workers; ++worker) counts.push_back(run(worker).size());
    return counts;
  }

  [[nodiscard]] unsigned buffers_in_use() const { return rte_mempool_in_use_count(pool_.get()); }

 private:
  Pool pool_;

 public:
  ScriptedPort port;
  std::array<WorkerWakeup, workers> wakeups;
  std::optional<SoftwareRss> rss;
  std::deque<SpreadingQueue> of_worker;

 private:
  std::vector<TimeoutMutex> locks_;
  std::deque<PortQueue> devices_;
  unsigned serial_ = 0;
};

auto about(std::size_t count) {
  return testing::AllOf(testing::Gt(count * 2 / 3), testing::Lt(count * 4 / 3));
}

TEST(SoftwareRss, APairOfHostsStaysOnOneWorkerAndInOrderWithItsFragments) {
  SpreadPort lab(4);
  lab.port.set_rss_gaps({RssGaps::ipv4_in_ipv6 | RssGaps::ipv6_fragments, 4});
  for (unsigned host = 0; host < 600; ++host) {
    lab.arrive(0, host);
    lab.arrive(0, host, {44, 4, 0, 0, 1, 0, 0, 0, 7});
    lab.arrive(0, host, {44, 4, 0, 5, 0, 0, 0, 0, 7});
    lab.arrive(0, host, {60, 4, 0, 4, 1, 4, 1, 1, 0});  // With the tunnel's encapsulation limit.
  }
  for (unsigned worker = 0; worker < SpreadPort::workers; ++worker) {
    const auto taken = lab.run(worker);
    EXPECT_THAT(taken.size(), about(600));
    EXPECT_TRUE(std::ranges::is_sorted(taken, {}, &SpreadPort::Taken::serial));
    std::map<unsigned, int> of_host;
    for (const auto& packet : taken) ++of_host[packet.host];
    EXPECT_THAT(of_host, testing::Each(testing::Pair(testing::_, 4)));
  }
  EXPECT_EQ(lab.buffers_in_use(), 0);
}

TEST(SoftwareRss, LeavesAloneWhatTheDeviceHasSpread) {
  SpreadPort lab(4);
  for (unsigned host = 0; host < 100; ++host) lab.arrive(0, host);
  EXPECT_THAT(lab.run_all(), testing::ElementsAre(100, 0, 0, 0));

  lab.port.set_rss_gaps({RssGaps::ipv4_in_ipv6, 4});
  for (unsigned host = 0; host < 100; ++host) {
    lab.arrive(0, host, {17});
    lab.arrive(1, host);
  }
  EXPECT_THAT(lab.run_all(), testing::ElementsAre(100, 100, 0, 0));
}

TEST(SoftwareRss, WorkersWithoutAQueueGetAnEvenShare) {
  for (unsigned queues = 1; queues < SpreadPort::workers; ++queues) {
    SpreadPort lab(queues);
    for (unsigned host = 0; host < 2400; ++host) lab.arrive(host % queues, host, {17});
    EXPECT_THAT(lab.run_all(), testing::Each(about(600))) << queues << " queues";
  }
}

TEST(SoftwareRss, SignalsOnlyAWorkerThatSleeps) {
  SpreadPort lab(1);
  lab.wakeups[2].set_sleeping(true);
  for (unsigned host = 0; host < 200; ++host) lab.arrive(0, host);
  lab.run(0);
  for (unsigned worker = 1; worker < SpreadPort::workers; ++worker) {
    pollfd event{.fd = lab.wakeups[worker].event().fd(), .events = POLLIN};
    EXPECT_EQ(poll(&event, 1, 0), worker == 2 ? 1 : 0);
    EXPECT_TRUE(lab.of_worker[worker].has_waiting());
  }
}

TEST(SoftwareRss, CountsWhatAFullRingLoses) {
  SpreadPort lab(1);
  for (unsigned host = 0; host < 6000; ++host) lab.arrive(0, host);
  const auto counts = lab.run_all();
  EXPECT_EQ(counts[1], handover_slots(SpreadPort::workers) - 1);
  EXPECT_EQ(lab.rss->handed_over(), counts[1] + counts[2] + counts[3]);
  EXPECT_EQ(lab.rss->lost(), 6000 - counts[0] - lab.rss->handed_over());
  EXPECT_EQ(lab.buffers_in_use(), 0);
}

TEST(SoftwareRss, TheSenderStandsInForAStalledWorkerUntilItRunsAgain) {
  SpreadPort lab(1);
  const auto arrive = [&] {
    for (unsigned host = 0; host < 800; ++host) lab.arrive(0, host);
  };
  const auto all_but_3 = [&] { return lab.run(0).size() + lab.run(1).size() + lab.run(2).size(); };
  SpreadingQueue& sender = lab.of_worker[0];
  SpreadingQueue::Clock::time_point now;
  arrive();
  const std::size_t share = 800 - all_but_3();
  sender.check_for_stalls(now);
  sender.check_for_stalls(now += SpreadingQueue::patience / 2);
  EXPECT_EQ(all_but_3(), 0);
  sender.check_for_stalls(now += SpreadingQueue::patience / 2);
  arrive();
  const auto taken = lab.run(0);
  EXPECT_TRUE(std::ranges::is_sorted(taken, {}, &SpreadPort::Taken::serial));
  EXPECT_EQ(taken.size() + all_but_3(), share + 800);

  EXPECT_THAT(lab.run(3), testing::IsEmpty());
  sender.check_for_stalls(now);
  arrive();
  EXPECT_EQ(lab.run_all()[3], share);
}

}  // namespace
}  // namespace fourmap::dataplane
