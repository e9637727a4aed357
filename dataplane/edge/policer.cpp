#include "dataplane/edge/policer.hpp"

#include <rte_atomic.h>

#include <algorithm>
#include <atomic>

namespace fourmap::dataplane {
namespace {

/// DPDK's own function counts in cycles, which a replay lacks, and may round by a hundredth. This
/// one counts in nanoseconds, and rounds by a two-thousandth.
rte_meter_srtcm_profile profile_of(const Rate& rate) {
  constexpr std::uint64_t bit_nanoseconds = 8'000'000'000, shortest_period = 1000;
  const std::uint64_t bytes = rate.bits_per_second * shortest_period / bit_nanoseconds + 1;
  return {.cbs = rate.burst_bytes,
          .cir_period = (bytes * bit_nanoseconds + rate.bits_per_second / 2) / rate.bits_per_second,
          .cir_bytes_per_period = bytes};
}

}  // namespace

Policer::Policer(const Rate& rate, unsigned workers)
    : credits_(workers),
      profile_(profile_of(rate)),
      chunk_(std::min<std::uint64_t>(rate.burst_bytes / 8 / workers, 65536)),
      bucket_{0, rate.burst_bytes} {}

bool Policer::draw(Credit& credit, std::uint32_t bytes, std::uint64_t now) {
  const std::uint64_t needed = bytes - credit.bytes;
  if (credit.refused_at == now && needed >= credit.refused_bytes) return false;

  rte_int128_t seen{}, wanted{};
  for (const std::size_t half : {0, 1}) {
    seen.val[half] = std::atomic_ref(bucket_[half]).load(std::memory_order_relaxed);
  }
  std::uint64_t taken = 0;
  do {
    // Another worker may have read the clock later. A long pause must not overflow the tokens.
    const std::uint64_t time = std::max(now, seen.val[0]);
    const std::uint64_t to_fill =
        (profile_.cbs / profile_.cir_bytes_per_period + 1) * profile_.cir_period;
    rte_meter_srtcm meter{.time = time - std::min(time - seen.val[0], to_fill), .tc = seen.val[1]};
    rte_meter_srtcm_color_blind_check(&meter, &profile_, time, 0);
    taken = meter.tc < needed ? 0 : std::min(meter.tc, needed + chunk_);
    rte_meter_srtcm_color_blind_check(&meter, &profile_, time, taken);
    wanted.val[0] = meter.time;
    wanted.val[1] = meter.tc;
  } while (rte_atomic128_cmp_exchange(reinterpret_cast<rte_int128_t*>(bucket_.data()), &seen,
                                      &wanted, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED) == 0);
  credit.bytes += taken;
  if (taken != 0) return true;
  credit.refused_at = now;
  credit.refused_bytes = needed;
  return false;
}

}  // namespace fourmap::dataplane
