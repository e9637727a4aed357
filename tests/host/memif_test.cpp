// Our two ends of memif against each other, with a peer that writes nonsense into the shared
// memory. The scenarios have DPDK and VPP as the peer.
#include <gmock/gmock.h>
#include <rte_mbuf.h>

#include <numeric>
#include <random>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/mbuf.hpp"
#include "dataplane/memif/handshake.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using testing::HasSubstr;

struct Memif : testing::Test {
  void SetUp() override {
    ASSERT_TRUE(start_eal());
    pool = *make_pool({.buffers = 1023});
  }
  void TearDown() override { EXPECT_EQ(rte_mempool_in_use_count(pool.get()), 0); }

  /// `edit` sees each letter to the server.
  Result<> connect(const std::function<void(MemifLetter&)>& edit = [](MemifLetter&) {}) {
    MemifHandshake asking(client_settings), answering(server_settings);
    shared.emplace();
    for (MemifLetter letter = memif_hello();;) {
      auto step = TRY(asking.take(std::move(letter)));
      client = std::move(step.rings);
      if (client) return {};
      MemifLetter request = std::move(step.reply).value();
      if (request.message.type == memif::Type::add_region) {
        region_size = request.body<memif::AddRegion>().size;
        TRY(shared->add(request.file, region_size));
      }
      edit(request);
      step = TRY(answering.take(std::move(request)));
      server = std::move(step.rings);
      letter = std::move(step.reply).value();
    }
  }

  template <class Body>
  std::string refusal(auto change) {
    const auto done = connect([&](MemifLetter& letter) {
      if (letter.message.type != Body::type) return;
      auto body = letter.body<Body>();
      change(body);
      letter = MemifLetter::of(body, std::move(letter.file));
    });
    return done ? "" : done.error();
  }

  bool send(MemifRings& end, const net::Bytes& frame) {
    rte_mbuf* packet = make_packet(pool.get(), {frame});
    if (end.tx[0].transmit({&packet, 1}, counts) == 1) return true;
    rte_pktmbuf_free(packet);
    return false;
  }

  std::vector<net::Bytes> receive(MemifRings& end) {
    std::array<rte_mbuf*, 128> packets{};
    std::vector<net::Bytes> frames;
    net::Bytes spare(max_frame_size);
    for (rte_mbuf* packet :
         std::span(packets).first(end.rx[0].receive(packets, pool.get(), counts))) {
      const net::ByteView bytes = bytes_of(packet, spare);
      frames.emplace_back(bytes.begin(), bytes.end());
      rte_pktmbuf_free(packet);
    }
    return frames;
  }

  /// Of the ring to the server.
  memif::Descriptor& slot(unsigned index) {
    return reinterpret_cast<memif::Descriptor*>(
        shared.value().find(0, sizeof(memif::RingHeader), 0))[index];
  }

  Pool pool;
  MemifSettings client_settings{.ring_bits = 4, .buffer_size = 256},
      server_settings{.is_server = true};
  std::unique_ptr<MemifRings> client, server;
  std::optional<MemifMemory> shared;
  std::uint32_t region_size = 0;
  MemifCounts counts;
};

TEST_F(Memif, FramesOfAnySizeStayWholeAndInOrderWhileTheIndicesWrap) {
  ASSERT_TRUE(connect());
  std::mt19937 random(1);
  for (const auto& [from, to] :
       {std::pair{client.get(), server.get()}, {server.get(), client.get()}}) {
    for (int round = 0; round < 6000; ++round) {
      std::vector<net::Bytes> frames;
      do {
        net::Bytes& frame = frames.emplace_back(1 + random() % (random() % 4 == 0 ? 1500 : 256));
        std::iota(frame.begin(), frame.end(), std::uint8_t(random()));
      } while (send(*from, frames.back()));
      frames.pop_back();
      ASSERT_GE(frames.size(), 2);
      ASSERT_EQ(receive(*to), frames) << round;
    }
  }
}

TEST_F(Memif, ADescriptorOutsideItsRegionLosesOnlyItsOwnFrame) {
  ASSERT_TRUE(connect());
  for (std::uint8_t i = 0; i < 6; ++i) ASSERT_TRUE(send(*client, {i}));
  slot(0).region = 1;
  slot(1).region = 256;
  slot(2).offset = region_size;
  slot(4).length = UINT32_MAX;
  EXPECT_EQ(receive(*server), (std::vector<net::Bytes>{{3}, {5}}));
  EXPECT_EQ(counts.errors, 4);
}

TEST_F(Memif, NoContentOfTheRingsLeadsOutsideTheRegion) {
  std::mt19937 random(2);
  std::size_t received = 0;
  for (int round = 0; round < 20'000; ++round) {
    ASSERT_TRUE(round % 100 != 0 || connect());
    auto* const words = reinterpret_cast<std::uint16_t*>(shared.value().find(0, 0, 0));
    words[random() % memif::ring_size(4)] = random() % (random() % 2 == 0 ? 20 : 65536);
    for (MemifRings* end : {client.get(), server.get()}) {
      send(*end, net::Bytes(1 + random() % 600));
      received += receive(*end).size();
    }
  }
  EXPECT_GT(received, 1000);
  EXPECT_GT(counts.errors, 0);
}

TEST_F(Memif, AHandshakeThatMakesNoSenseIsRefusedWithItsReason) {
  using namespace memif;
  EXPECT_THAT(refusal<Init>([](auto& init) { init.version = 0x0100; }), HasSubstr("version"));
  EXPECT_THAT(refusal<Init>([](auto& init) { init.mode = 1; }), HasSubstr("Ethernet"));
  EXPECT_THAT(refusal<AddRegion>([](auto& region) { region.index = 1; }),
              HasSubstr("out of order"));
  EXPECT_THAT(refusal<AddRegion>([](auto& region) { region.size = 200; }),
              HasSubstr("outside its region"));
  EXPECT_THAT(refusal<AddRing>([](auto& ring) { ring.ring_bits = 15; }), HasSubstr("16384 slots"));
  EXPECT_THAT(refusal<AddRing>([](auto& ring) { ring.offset = UINT32_MAX - 3; }),
              HasSubstr("outside its region"));
  EXPECT_THAT(refusal<AddRing>([](auto& ring) { ring.offset = ring.offset + 8; }),
              HasSubstr("cookie"));
  EXPECT_EQ(refusal<AddRegion>([](auto& region) { region.size = UINT64_MAX; }), "")
      << "the file's size holds";

  client_settings.queues = 2;
  EXPECT_THAT(connect().error(), HasSubstr("more queues than the port's 1"));
  server_settings.queues = 2;
  server_settings.secret = "right";
  EXPECT_THAT(connect().error(), HasSubstr("secret"));
  client_settings.secret = "right";
  ASSERT_TRUE(connect());
  EXPECT_EQ(server->rx.size() + client->rx.size(), 4);
}

TEST(MemifSettings, DpdksArgumentsAreReadAndOthersNamed) {
  const auto settings = MemifSettings::read(
      {.device = "net_memif3,role=master,id=7,rsize=8,socket=/a,socket-abstract=no", .mtu = 9000});
  ASSERT_TRUE(settings);
  EXPECT_TRUE(settings->is_server && !settings->is_abstract);
  EXPECT_EQ(std::tuple(settings->id, settings->ring_bits, settings->buffer_size),
            std::tuple(7, 8, 10240));
  EXPECT_EQ(MemifSettings::read({.device = "net_memif0,rsize=15"}).error(),
            "net_memif0: `rsize` must be a number from 1 to 14");
  EXPECT_EQ(MemifSettings::read({.device = "net_memif0,sokket=x"}).error(),
            "net_memif0: `sokket` is no argument of memif");
}

}  // namespace
}  // namespace fourmap::dataplane
