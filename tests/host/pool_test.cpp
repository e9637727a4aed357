// Where the buffers of a pool lie, without hugepages.
#include <gmock/gmock.h>
#include <rte_mbuf.h>

#include <set>

#include "dataplane/dpdk/eal.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uintptr_t page = 4096;

TEST(Pool, ForDevicesKeepsEachBufferInOnePageButNotAllAtOnePlaceInIt) {
  ASSERT_TRUE(start_eal({.megabytes = 32}));
  // Together these would not fit, so each must give its memory back.
  for (int round = 0; round < 4; ++round) {
    const Pool pool = make_pool({.buffers = 3000, .dma = true}).value();
    std::set<std::uintptr_t> pages, places;
    for (unsigned i = 0; i < 3000; ++i) {
      const rte_mbuf* const packet = rte_pktmbuf_alloc(pool.get());
      ASSERT_NE(packet, nullptr);
      const auto start = reinterpret_cast<std::uintptr_t>(packet->buf_addr);
      ASSERT_LE(start % page + packet->buf_len, page);
      ASSERT_EQ(packet->buf_iova, rte_mem_virt2iova(packet->buf_addr));
      pages.insert(start / page);
      places.insert(start % page);
    }
    EXPECT_EQ(pages.size(), 3000);
    EXPECT_GT(places.size(), 16);
  }
}

TEST(Pool, TellsWhetherZeroCopyCanUseItsBuffers) {
  ASSERT_TRUE(start_eal({.megabytes = 32}));
  const auto fits = [](PoolOptions options) {
    return lies_within_pages(*make_pool(options).value());
  };
  EXPECT_TRUE(fits({.buffers = 100, .frame_size = 3584, .within_page = true}));
  EXPECT_FALSE(fits({.buffers = 100, .frame_size = 2048}));
  EXPECT_FALSE(fits({.buffers = 100, .frame_size = 9216, .dma = true}));
}

}  // namespace
}  // namespace fourmap::dataplane
