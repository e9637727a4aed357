#include "bench/scene/blocks.hpp"

#include <algorithm>
#include <cstdlib>
#include <random>

#include "tests/support/routes.hpp"

namespace fourmap::bench {
namespace {

const char* test_data() { return std::getenv("FOURMAP_TEST_DATA"); }

/// Adds blocks with about the lengths that the Internet has.
Blocks filled_up(Blocks blocks, std::size_t count) {
  constexpr std::array lengths{24, 24, 24, 24, 24, 24, 23, 22, 22, 20};
  std::mt19937 random(1);
  do {
    while (blocks.size() < count) {
      const auto block = net::range(random(), lengths[random() % lengths.size()]);
      if (net::is_global(block.address())) blocks.push_back(block);
    }
    std::ranges::sort(blocks);
    blocks.erase(std::ranges::unique(blocks).begin(), blocks.end());
  } while (blocks.size() < count);
  return blocks;
}

}  // namespace

const Blocks& internet_blocks() {
  static const Blocks blocks = test_data() == nullptr
                                   ? filled_up({}, 900'000)
                                   : filled_up(test::read_internet_table(test_data()), 0);
  return blocks;
}

std::string describe_internet_blocks() {
  return fmt::format("{} {} blocks", internet_blocks().size(),
                     test_data() == nullptr ? "synthetic" : "Internet");
}

Blocks some_blocks(std::size_t count) {
  Blocks blocks;
  std::ranges::sample(internet_blocks(), std::back_inserter(blocks), std::ptrdiff_t(count),
                      std::mt19937(4));
  return filled_up(std::move(blocks), count);
}

std::vector<net::Ipv4Address> random_hosts(const Blocks& blocks) {
  std::mt19937_64 random(2);
  std::vector<net::Ipv4Address> hosts;
  while (hosts.size() < 1 << 21) {
    const net::Ipv4Address host = test::random_host(blocks[random() % blocks.size()], random);
    if (!local_block.contains(host) && !net::is_martian(host)) hosts.push_back(host);
  }
  return hosts;
}

}  // namespace fourmap::bench
