#include "dataplane/api/replay.hpp"

#include "dataplane/capture/reader.hpp"
#include "dataplane/capture/writer.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/queue/memory_port.hpp"
#include "dataplane/worker/worker.hpp"

namespace fourmap::dataplane {
namespace {

/// One packet to a burst, so that what it causes is stamped with its time.
Result<Counters> forward_all(Tables& tables, rte_mempool* pool, CaptureReader& reader,
                             CaptureWriter& writer,
                             const std::function<void(const Observation&)>& watch) {
  const auto tap = std::make_shared<Tap>(PacketFilter{});
  Batch batch;
  if (watch) batch.set_taps({tap});
  tables.commit(batch);

  std::uint64_t stamp = 0;
  std::uint64_t clock = 0;  // Unlike the stamps of a merged capture, it never goes back.
  MemoryPort port(pool, [&](net::ByteView frame) { writer.write(stamp, frame); });
  Worker worker(tables, {.queues = {&port}, .pool = pool, .seed = 0, .clock = &clock});
  worker.online();

  Counters unread;
  for (;;) {
    const auto frame = reader.next();
    if (!frame) return std::unexpected(frame.error());
    if (!*frame) break;
    stamp = (*frame)->time_ns;
    clock = std::max(clock, stamp);
    if ((*frame)->cut || !port.inject((*frame)->bytes)) {
      const Drop reason = (*frame)->cut ? Drop::cut_by_snap_length : Drop::no_buffer;
      ++unread.received;
      ++unread[reason];
      if (watch) watch({stamp, {0, (*frame)->bytes}, reason});
    }
    worker.poll();
    for (Observation& observation : tap->take()) {
      observation.time_ns = stamp;
      watch(observation);
    }
  }
  worker.finish();
  return unread += worker.counters();
}

}  // namespace

Result<Counters> replay(const std::filesystem::path& input, const std::filesystem::path& output,
                        const std::function<Result<>(TableWriter&)>& load,
                        const std::function<void(const Observation&)>& watch) {
  auto reader = CaptureReader::open(input);
  if (!reader) return std::unexpected(reader.error());
  if (std::error_code missing; std::filesystem::equivalent(input, output, missing)) {
    return fail("{} is the capture being read: write to another file",
                net::printable(output.string()));
  }
  if (const auto started = start_eal(); !started) return std::unexpected(started.error());
  const auto pool = make_pool();
  if (!pool) return std::unexpected(pool.error());

  Tables tables;
  Batch routes;
  route_everything_to_first_port(routes);
  tables.commit(routes);
  if (const auto loaded = load(tables); !loaded) return std::unexpected(loaded.error());

  auto writer = CaptureWriter::create(output.empty() ? "/dev/null" : output);
  if (!writer) return std::unexpected(writer.error());
  const auto counters = forward_all(tables, pool->get(), *reader, *writer, watch);
  if (const auto closed = writer->close(); !closed) return std::unexpected(closed.error());
  return counters;
}

}  // namespace fourmap::dataplane
