// The journal and its file.
#include "control/saved/journal.hpp"

#include <gmock/gmock.h>

#include "control/saved/journal_file.hpp"
#include "tests/saved/node.hpp"

namespace fourmap::control::saved {
namespace {

class JournalTest : public testing::Test {
 protected:
  void SetUp() override { std::filesystem::create_directory(folder); }
  void TearDown() override { io::discard(folder); }

  /// The paths that a daemon would start with.
  [[nodiscard]] std::set<std::string> restored() const {
    Node node;
    Adopter adopter(node.scheduler, node.parts());
    const net::Bytes bytes = io::read_file(path, longest_journal).value_or(net::Bytes());
    for (const auto chunk : read_chunks(bytes).value_or(std::vector<net::ByteView>())) {
      EXPECT_TRUE(node.adopt(adopter, chunk));
    }
    return node.inputs();
  }

  static void run_until(Node& node, const std::function<bool()>& done) {
    const auto deadline = io::Clock::now() + std::chrono::minutes(1);
    io::Timer timer(node.loop);
    timer.repeat(std::chrono::milliseconds(20), [&] {
      if (done() || io::Clock::now() > deadline) node.loop.stop();
    });
    node.loop.run();
    EXPECT_TRUE(done());
  }

  const Path folder = Path(testing::TempDir()) / fmt::format("journal-{}", getpid());
  const Path path = folder / "state.paths";
};

TEST_F(JournalTest, EveryCutIsATornTailAndEveryChangedBitIsDamage) {
  JournalFile file(path);
  for (const char* each : {"first", "second"}) ASSERT_TRUE(file.append(as_bytes(each)));
  ASSERT_TRUE(file.publish());
  net::Bytes bytes = io::read_file(path, 100).value();
  ASSERT_EQ(bytes.size(), 16 + 17 + 18);
  for (std::size_t size = 16; size <= bytes.size(); ++size) {
    EXPECT_EQ(read_chunks(net::ByteView(bytes).first(size)).value().size(),
              size / 33 + size / bytes.size());
  }
  for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    net::Bytes changed = bytes;
    changed[bit / 8] ^= 1 << bit % 8;
    EXPECT_FALSE(read_chunks(changed)) << bit;
  }
  bytes.resize(4096);
  EXPECT_EQ(read_chunks(bytes).value().size(), 2);
}

TEST_F(JournalTest, ChangesAreAppendedUntilTheyOutweighTheState) {
  Node node;
  Journal journal(node.loop, node.scheduler, node.parts());
  journal.set_state_file(folder / "state");
  const auto block = [](std::uint32_t n) { return net::Ipv4Prefix::containing({n << 8}, 24); };
  node.receive(0, block(0), 2, 65001);
  journal.release();
  run_until(node, [&] { return restored() == node.inputs(); });

  const net::Bytes first = io::read_file(path, longest_journal).value();
  node.receive(1, block(0), 0, 65002);
  run_until(node, [&] { return restored() == node.inputs(); });
  EXPECT_TRUE(as_text(io::read_file(path, longest_journal).value()).starts_with(as_text(first)));

  // Each round replaces 2.4 MB.
  for (std::uint8_t round = 0; round < 6; ++round) {
    for (std::uint8_t n = 1; n <= 40; ++n) {
      bgp::Update update{.attributes = bgp::Attributes::originated(bgp::RouteOrigin::igp)};
      update.attributes.set(bgp::Attribute::as_path, bgp::AsPath().prepended(64501));
      net::Bytes communities(60'000, n);
      communities[0] = round;
      update.attributes.set(bgp::Attribute::communities, communities);
      update.announced = {{bgp::Family::ipv4, {{block(n)}}, peer(1).session.address}};
      node.peerings[0].receive(update, {});
    }
    const auto size = std::filesystem::file_size(path);
    run_until(node, [&] { return std::filesystem::file_size(path) != size; });
  }
  node.peerings[0].end(false, {});
  node.decide();
  node.receive(1, block(0), 0, 65003);
  const auto expected = node.inputs();
  ASSERT_EQ(expected.size(), 1);
  run_until(node, [&] {
    return std::filesystem::file_size(path) < 12'000'000 && restored() == expected;
  });

  journal.discard();
  run_until(node, [&] { return io::list_directory(folder).empty(); });
}

}  // namespace
}  // namespace fourmap::control::saved
