// What a virtio peer leaves unfinished. DPDK's own checksum functions are the judge.
#include "dataplane/ports/offloads.hpp"

#include <gmock/gmock.h>
#include <rte_ip.h>
#include <rte_mbuf.h>

#include <deque>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/mbuf.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint8_t fin_push_ack_cwr = 0x99;
constexpr std::uint32_t first_sequence = 0xffff'f000;

/// A tagged frame as a guest hands it over. Its TCP header has options.
struct Unfinished {
  bool ipv6 = false;
  std::uint8_t protocol = IPPROTO_TCP;
  std::size_t payload_size = 0;
  std::uint16_t segment_size = 0;

  static constexpr std::size_t network = 18;
  [[nodiscard]] std::size_t transport() const { return network + (ipv6 ? 40 : 20); }
  [[nodiscard]] std::size_t payload() const {
    return transport() + (protocol == IPPROTO_TCP ? 32 : 8);
  }

  [[nodiscard]] net::Bytes bytes() const {
    net::Bytes frame(12, 2);
    net::ByteWriter out(frame);
    const std::size_t size = payload() - transport() + payload_size;
    out.u16(0x8100).u16(10);
    if (ipv6) {
      out.u16(0x86dd).u32(0x6000'0000).u16(size).u8(protocol).u8(64);
      out.u64(0x2001'0db8'0001'0000).u64(1).u64(0x2001'0db8'0002'0000).u64(2);
    } else {
      out.u16(0x0800).u16(0x4500).u16(20 + size).u16(0xfffe).u16(0).u8(64).u8(protocol).u16(0);
      out.u32(0xc000'020a).u32(0xc633'640a);
    }
    const std::uint16_t seed = net::big_endian(
        ipv6 ? rte_ipv6_phdr_cksum(reinterpret_cast<rte_ipv6_hdr*>(&frame[network]), 0)
             : rte_ipv4_phdr_cksum(reinterpret_cast<rte_ipv4_hdr*>(&frame[network]), 0));
    out.u16(40000).u16(7);
    if (protocol == IPPROTO_TCP) {
      out.u32(first_sequence).u32(1).u8(0x80).u8(fin_push_ack_cwr).u16(500).u16(seed).u16(0);
      out.u32(0x0101'080a).u64(46);
    } else {
      out.u16(size).u16(seed);
    }
    for (std::size_t i = 0; i < payload_size; ++i) out.u8(i * 7 % 251);
    return frame;
  }

  [[nodiscard]] bool has_right_checksum(const net::Bytes& frame) const {
    const std::uint8_t *ip = &frame[network], *header = &frame[transport()];
    const std::uint16_t rest =
        ipv6 ? rte_ipv6_udptcp_cksum(reinterpret_cast<const rte_ipv6_hdr*>(ip), header)
             : rte_ipv4_udptcp_cksum(reinterpret_cast<const rte_ipv4_hdr*>(ip), header);
    return rest == 0 || rest == 0xffff;  // DPDK turns the first into the second for UDP.
  }
};

class Offloads : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(start_eal({.megabytes = 32}));
    pool = make_pool({.buffers = 200, .frame_size = 2047}).value();  // Chains split a word.
  }

  void TearDown() override {
    finisher.clear();
    EXPECT_EQ(rte_mempool_in_use_count(pool.get()), 0);
  }

  void arrive(const net::Bytes& frame, std::uint16_t segment_size = 0, bool partial = true) {
    rte_mbuf* const packet = make_packet(pool.get(), {frame});
    packet->tso_segsz = segment_size;
    if (partial) packet->ol_flags = RTE_MBUF_F_RX_L4_CKSUM_NONE;
    if (segment_size != 0) packet->ol_flags |= RTE_MBUF_F_RX_LRO;
    queue.push_back(packet);
  }

  /// One call, with room for seven packets.
  std::vector<net::Bytes> poll() {
    std::array<rte_mbuf*, 7> packets{};
    const std::size_t count = finisher.receive(packets, [&](std::span<rte_mbuf*> room) {
      std::size_t taken = 0;
      for (; taken < room.size() && !queue.empty(); queue.pop_front()) room[taken++] = queue[0];
      return taken;
    });
    std::vector<net::Bytes> frames;
    net::Bytes spare(1 << 17);
    for (rte_mbuf* packet : std::span(packets).first(count)) {
      const net::ByteView bytes = bytes_of(packet, spare);
      frames.emplace_back(bytes.begin(), bytes.end());
      rte_pktmbuf_free(packet);
    }
    return frames;
  }

  std::vector<net::Bytes> drain() {
    std::vector<net::Bytes> all;
    for (auto some = poll(); !some.empty(); some = poll()) {
      all.insert(all.end(), some.begin(), some.end());
    }
    return all;
  }

  Pool pool;
  std::deque<rte_mbuf*> queue;
  OffloadFinisher finisher;
};

TEST_F(Offloads, APartialChecksumIsCompletedAndALargeDatagramStaysWhole) {
  for (const bool ipv6 : {false, true}) {
    for (const Unfinished sent : {Unfinished{ipv6, IPPROTO_TCP, 0},
                                  {ipv6, IPPROTO_TCP, 8001},
                                  {ipv6, IPPROTO_UDP, 33},
                                  {ipv6, IPPROTO_UDP, 60001, 1480}}) {
      SCOPED_TRACE(sent.payload_size);
      ASSERT_FALSE(sent.has_right_checksum(sent.bytes()));
      arrive(sent.bytes(), sent.segment_size);
      const auto frames = drain();
      ASSERT_THAT(frames, testing::ElementsAre(testing::SizeIs(sent.bytes().size())));
      EXPECT_TRUE(sent.has_right_checksum(frames[0]));
    }
  }
}

TEST_F(Offloads, AUdpChecksumIsNeverZero) {
  const Unfinished sent{false, IPPROTO_UDP, 2};
  net::Bytes frame = sent.bytes();
  net::store<std::uint16_t>(&frame[sent.payload()], 0);
  net::store_raw<std::uint16_t>(&frame[sent.payload()],
                                ~rte_raw_cksum(&frame[sent.transport()], 10));
  arrive(frame);
  EXPECT_EQ(net::load<std::uint16_t>(&drain().at(0)[sent.transport() + 6]), 0xffff);
}

TEST_F(Offloads, ALargeSegmentIsCutAsItsSenderWouldHave) {
  for (const Unfinished sent : {Unfinished{false, IPPROTO_TCP, 65483, 1448},
                                {true, IPPROTO_TCP, 65000, 1427},
                                {false, IPPROTO_TCP, 2896, 1448},
                                {true, IPPROTO_TCP, 300, 1},
                                {false, IPPROTO_TCP, 0, 1448}}) {
    SCOPED_TRACE(sent.payload_size);
    const net::Bytes whole = sent.bytes();
    arrive(whole, sent.segment_size);
    const auto frames = drain();
    ASSERT_EQ(frames.size(),
              std::max(1UL, (sent.payload_size + sent.segment_size - 1) / sent.segment_size));
    net::Bytes joined(whole.data(), whole.data() + sent.payload());
    for (std::size_t i = 0; i < frames.size(); ++i) {
      const net::Bytes& frame = frames[i];
      const std::uint8_t *ip = &frame[Unfinished::network], *tcp = &frame[sent.transport()];
      if (sent.ipv6) {
        ASSERT_EQ(net::load<std::uint16_t>(ip + 4), frame.size() - sent.transport());
      } else {
        ASSERT_EQ(net::load<std::uint16_t>(ip + 2), frame.size() - Unfinished::network);
        EXPECT_EQ(net::load<std::uint16_t>(ip + 4), std::uint16_t(0xfffe + i));
        EXPECT_EQ(rte_raw_cksum(ip, 20), 0xffff);
      }
      EXPECT_TRUE(sent.has_right_checksum(frame));
      EXPECT_EQ(net::load<std::uint32_t>(tcp + 4),
                std::uint32_t(first_sequence + i * sent.segment_size));
      EXPECT_EQ(tcp[13], 0x10 | (i == 0 ? 0x80 : 0) | (i + 1 == frames.size() ? 0x09 : 0));
      joined.insert(joined.end(), frame.data() + sent.payload(), frame.data() + frame.size());
    }
    EXPECT_EQ(joined, whole);
  }
}

TEST_F(Offloads, PacketsKeepTheirOrderAndFinishedOnesTheirBytes) {
  const net::Bytes before = Unfinished{.payload_size = 1}.bytes();
  const net::Bytes after = Unfinished{.payload_size = 2}.bytes();
  arrive(before, 0, false);
  arrive(Unfinished{.payload_size = 20000}.bytes(), 1000);
  arrive(after, 0, false);
  const auto frames = drain();
  ASSERT_EQ(frames.size(), 22);
  EXPECT_EQ(frames.front(), before);
  EXPECT_EQ(frames.back(), after);
}

TEST_F(Offloads, ASegmentSizeAboveTheBuffersGivesSmallerSegments) {
  const Unfinished sent{.payload_size = 10000};
  arrive(sent.bytes(), 60000);
  const auto frames = drain();
  EXPECT_EQ(frames.size(), 6);
  for (const net::Bytes& frame : frames) EXPECT_TRUE(sent.has_right_checksum(frame));
}

TEST_F(Offloads, BrokenHeadersAreLeftForTheWorkersToDrop) {
  const Unfinished sent{.payload_size = 100};
  std::vector<net::Bytes> broken(2, sent.bytes());
  broken[0][Unfinished::network] = 0x42;
  broken[1][sent.transport() + 12] = 0x10;
  for (std::size_t size = 14; size < sent.payload(); ++size) {
    broken.push_back(sent.bytes());
    broken.back().resize(size);
  }
  for (const net::Bytes& frame : broken) {
    arrive(frame, 10);
    EXPECT_THAT(drain(), testing::ElementsAre(frame));
  }
}

TEST_F(Offloads, WithoutBuffersALargeSegmentIsDroppedAndCounted) {
  arrive(Unfinished{.payload_size = 5000}.bytes(), 1000);
  std::vector<rte_mbuf*> taken;
  while (rte_mbuf* const buffer = rte_pktmbuf_alloc(pool.get())) taken.push_back(buffer);
  EXPECT_THAT(drain(), testing::IsEmpty());
  EXPECT_EQ(finisher.lost(), 1);
  rte_pktmbuf_free_bulk(taken.data(), taken.size());
}

TEST_F(Offloads, APortThatClosesFreesWhatItHolds) {
  arrive(Unfinished{.payload_size = 20000}.bytes(), 1000);
  EXPECT_EQ(poll().size(), 7);
  EXPECT_GT(rte_mempool_in_use_count(pool.get()), 0);
  finisher.clear();
  EXPECT_THAT(drain(), testing::IsEmpty());
}

}  // namespace
}  // namespace fourmap::dataplane
