#include "dataplane/dpdk/eal.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cstdio>

#include "dataplane/dpdk/numa.hpp"
#include "io/cores.hpp"
#include "net/text.hpp"

namespace fourmap::dataplane {
namespace {

// Never destroyed, because DPDK's own threads may log while the process exits.
auto& log_sink() {
  static auto* sink = new std::function<void(std::string_view)>;
  return *sink;
}

thread_local std::string first_error;

ssize_t write_log(void* /*cookie*/, const char* text, std::size_t size) {
  const std::string line = net::printable(net::trim({text, size}));
  if (rte_log_cur_msg_loglevel() <= static_cast<int>(RTE_LOG_ERR) && first_error.empty()) {
    first_error = line;
  }
  if (log_sink() && !line.empty()) log_sink()(line);
  return static_cast<ssize_t>(size);
}

/// The EAL prints its fatal errors, and its usage, past its own log.
class Silence {
 public:
  explicit Silence(FILE* stream) : stream_(stream), saved_(dup(fileno(stream))) {
    std::fflush(stream_);
    const int null = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(null, fileno(stream_));
    close(null);
  }
  Silence(const Silence&) = delete;
  Silence& operator=(const Silence&) = delete;
  ~Silence() {
    std::fflush(stream_);
    dup2(saved_, fileno(stream_));
    close(saved_);
  }

 private:
  FILE* stream_;
  int saved_;
};

std::vector<std::string> command_line(const EalOptions& options,
                                      const std::vector<unsigned>& cores) {
  std::vector<std::string> words{
      "fourmap", options.telemetry ? "--file-prefix=fourmap" : "--no-telemetry",
      "--log-level=*:warning", fmt::format("--lcores=0@({})", fmt::join(cores, ","))};
  if (options.hugepages) {
    // vhost-user can pass only eight files to its peer.
    words.insert(words.end(), {"--in-memory", "--single-file-segments"});
  } else {
    words.insert(words.end(),
                 {"--no-huge", "--no-shconf", "-m", std::to_string(options.megabytes)});
  }
  if (options.pci_devices.empty()) words.emplace_back("--no-pci");
  for (const auto& device : options.pci_devices) words.insert(words.end(), {"-a", device});
  words.insert(words.end(), options.arguments.begin(), options.arguments.end());
  return words;
}

Result<> start_once(const EalOptions& options) {
  const std::vector<unsigned> cores = io::usable_cores();
  static auto words = command_line(options, cores);
  std::vector<char*> argv;
  argv.reserve(words.size() + 1);
  for (auto& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);

  rte_openlog_stream(fopencookie(nullptr, "w", {.write = write_log}));
  {
    const Silence out(stdout);
    const Silence error(stderr);
    if (rte_eal_init(static_cast<int>(words.size()), argv.data()) < 0) {
      return fail("DPDK could not start: {}", dpdk_error(rte_errno));
    }
  }
  io::confine_to(cores);
  log_sink() = options.log;
  return {};
}

constexpr std::size_t page = 4096;

std::size_t object_size(const rte_mempool& pool) {
  return pool.header_size + pool.elt_size + pool.trailer_size;
}

/// Pages for a pool's buffers, and how the pool frees them.
struct PoolMemory {
  char* start = nullptr;  ///< Null if there is none to be had.
  rte_mempool_memchunk_free_cb_t* free = nullptr;
  void* owner = nullptr;
};

PoolMemory reserve_in_heap(const rte_mempool& pool, std::size_t size) {
  const rte_memzone* const zone = rte_memzone_reserve_aligned(
      fmt::format("{}-pages", pool.name).c_str(), size, pool.socket_id, 0, page);
  if (zone == nullptr) return {};
  const auto free_zone = [](rte_mempool_memhdr* /*first*/, void* owner) {
    rte_memzone_free(static_cast<const rte_memzone*>(owner));
  };
  return {static_cast<char*>(zone->addr), free_zone, const_cast<rte_memzone*>(zone)};
}

PoolMemory map_outside_heap(std::size_t size) {
  void* const start =
      mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return {};
  using Pages = std::span<char>;
  const auto unmap = [](rte_mempool_memhdr* /*first*/, void* owner) {
    const std::unique_ptr<Pages> pages(static_cast<Pages*>(owner));
    munmap(pages->data(), pages->size());
  };
  return {static_cast<char*>(start), unmap, new Pages(static_cast<char*>(start), size)};
}

/// Where a page holds only one buffer, DPDK puts each at the start of its page. The headers of all
/// packets then fall into the same few sets of each cache, and a burst evicts itself.
int populate_staggered(rte_mempool& pool, bool outside_heap) {
  const PoolMemory memory =
      outside_heap ? map_outside_heap(pool.size * page) : reserve_in_heap(pool, pool.size * page);
  if (memory.start == nullptr) return -ENOMEM;
  const std::size_t size = object_size(pool);
  const std::size_t places = (page - size) / RTE_CACHE_LINE_SIZE + 1;
  for (std::size_t i = 0; i < pool.size; ++i) {
    char* const start = memory.start + i * page + i % places * RTE_CACHE_LINE_SIZE;
    const int status = rte_mempool_populate_iova(
        &pool, start, outside_heap ? RTE_BAD_IOVA : rte_mem_virt2iova(start), size,
        i == 0 ? memory.free : nullptr, memory.owner);
    if (status < 0 && i == 0) memory.free(nullptr, memory.owner);
    if (status < 0) return status;
  }
  return 0;
}

int populate_outside_heap(rte_mempool& pool) {
  const std::size_t size = pool.size * object_size(pool);
  const PoolMemory memory = map_outside_heap(size);
  if (memory.start == nullptr) return -ENOMEM;
  const int status =
      rte_mempool_populate_iova(&pool, memory.start, RTE_BAD_IOVA, size, memory.free, memory.owner);
  if (status < 0) memory.free(nullptr, memory.owner);
  return status;
}

}  // namespace

Result<> start_eal(const EalOptions& options) {
  static const Result<> result = start_once(options);
  return result;
}

std::string dpdk_error(int code) {
  std::string logged = std::exchange(first_error, {});
  return logged.empty() ? rte_strerror(std::abs(code)) : logged;
}

void PoolDeleter::operator()(rte_mempool* pool) const { rte_mempool_free(pool); }

Result<Pool> make_pool(const PoolOptions& options) {
  static std::atomic<unsigned> serial;
  const unsigned room = RTE_PKTMBUF_HEADROOM + options.frame_size;
  if (room > UINT16_MAX) return fail("a packet buffer cannot hold {} bytes", options.frame_size);

  rte_pktmbuf_pool_private layout{.mbuf_data_room_size = static_cast<std::uint16_t>(room)};
  const unsigned cache = std::min(256U, options.buffers / 8);
  Pool pool(rte_mempool_create_empty(
      fmt::format("packets{}", serial++).c_str(), options.buffers, sizeof(rte_mbuf) + room, cache,
      sizeof layout, options.numa_node,
      options.dma && !options.outside_heap ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG));
  int status = pool ? rte_mempool_set_ops_byname(pool.get(), rte_mbuf_best_mempool_ops(), nullptr)
                    : -rte_errno;
  if (status == 0) {
    rte_pktmbuf_pool_init(pool.get(), &layout);
    const bool small_pages = options.within_page || (options.dma && rte_eal_has_hugepages() == 0);
    const bool one_to_a_page = small_pages && page / object_size(*pool) == 1;
    status = one_to_a_page          ? populate_staggered(*pool, options.outside_heap)
             : options.outside_heap ? populate_outside_heap(*pool)
                                    : rte_mempool_populate_default(pool.get());
  }
  if (status < 0) {
    return fail("no room for {} packet buffers of {} bytes: {}", options.buffers, room,
                dpdk_error(status));
  }
  // Without hugepages DPDK has one heap for all nodes.
  if (rte_eal_has_hugepages() == 0) {
    const std::span<std::uint8_t> memory = memory_of(*pool);
    move_to_node(memory.data(), memory.size(), options.numa_node);
  }
  rte_mempool_obj_iter(pool.get(), rte_pktmbuf_init, nullptr);
  return pool;
}

void empty_thread_caches() {
  rte_mempool_walk(
      [](rte_mempool* pool, void* /*argument*/) { rte_mempool_cache_flush(nullptr, pool); },
      nullptr);
}

std::span<std::uint8_t> memory_of(const rte_mempool& pool) {
  auto* first = static_cast<std::uint8_t*>(STAILQ_FIRST(&pool.mem_list)->addr);
  std::uint8_t* last = first;
  for (auto* part = STAILQ_FIRST(&pool.mem_list); part != nullptr; part = STAILQ_NEXT(part, next)) {
    first = std::min(first, static_cast<std::uint8_t*>(part->addr));
    last = std::max(last, static_cast<std::uint8_t*>(part->addr) + part->len);
  }
  return {first, last};
}

int node_of(const rte_mempool& pool) { return node_of_address(STAILQ_FIRST(&pool.elt_list)); }

bool lies_within_pages(const rte_mempool& pool) {
  for (auto* each = STAILQ_FIRST(&pool.elt_list); each != nullptr; each = STAILQ_NEXT(each, next)) {
    if (reinterpret_cast<std::uintptr_t>(each + 1) % page + pool.elt_size > page) return false;
  }
  return true;
}

}  // namespace fourmap::dataplane
