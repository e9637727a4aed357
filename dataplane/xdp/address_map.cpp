#include "dataplane/xdp/address_map.hpp"

#include <atomic>
#include <cstring>

namespace fourmap::dataplane {
namespace {

constexpr std::uint32_t row_size = sizeof(steer_row);

/// The entry that gives the workers all IPv4 that either of these does.
AddressMap::Entry union_of(AddressMap::Entry old, AddressMap::Entry now) {
  const int set = (now & STEER_SET_MASK) != 0 ? now & STEER_SET_MASK : old & STEER_SET_MASK;
  return std::max(old & STEER_DESTINATION_MASK, now & STEER_DESTINATION_MASK) | set;
}

net::Ipv4Prefix slash24_prefix(std::uint32_t number) {
  return net::Ipv4Prefix::containing({number * row_size}, 24);
}

}  // namespace

void AddressMap::stage(std::uint32_t first, std::uint32_t last, Entry entry) {
  for (std::uint64_t at = first, end = last + std::uint64_t{1}; at < end;) {
    const auto slash24 = static_cast<std::uint32_t>(at / row_size);
    if (at % row_size == 0 && end - at >= row_size) {
      stage({slash24, static_cast<std::uint32_t>(end / row_size), entry});
      at = end - end % row_size;
      continue;
    }
    const std::uint64_t count = std::min(end - at, row_size - at % row_size);
    std::fill_n(&partial_[at % row_size], count, entry);
    at += count;
    if (at % row_size == 0) stage(slash24, partial_);
  }
}

void AddressMap::stage(const Run& run) {
  for (std::uint32_t at = run.first; at < run.end;) {
    if (slash24s_[at] == STEER_SPLIT) {
      Row row;
      row.fill(run.entry);
      stage(at++, row);
      continue;
    }
    const Run old = run_at(at, run.end);
    const Entry both = union_of(old.entry, run.entry);
    replace(old, both);
    if (both != run.entry) unfinished_runs_.push_back({old.first, old.end, run.entry});
    at = old.end;
  }
}

void AddressMap::stage(std::uint32_t slash24, const Row& row) {
  const Row old = load(slash24);
  Row both;
  std::ranges::transform(old, row, both.begin(), union_of);
  replace(slash24, old, both);
  if (both != row) unfinished_rows_.emplace_back(slash24, row);
}

void AddressMap::finish() {
  std::atomic_thread_fence(std::memory_order_seq_cst);
  for (const auto& [first, end, entry] : std::exchange(unfinished_runs_, {})) {
    replace({first, end, slash24s_[first]}, entry);
  }
  for (const auto& [slash24, row] : std::exchange(unfinished_rows_, {})) {
    replace(slash24, load(slash24), row);
  }
}

AddressMap::Run AddressMap::run_at(std::uint32_t first, std::uint32_t end) const {
  Run run{first, first, slash24s_[first]};
  // A default rule has sixteen million /24s, too many to look at one by one.
  while (run.end + row_size < end &&
         std::memcmp(&slash24s_[run.end], &slash24s_[run.end + 1], row_size) == 0) {
    run.end += row_size;
  }
  while (run.end < end && slash24s_[run.end] == run.entry) ++run.end;
  return run;
}

void AddressMap::replace(const Run& old, Entry entry) {
  if (old.entry == entry) return;
  const auto part = slash24s_.subspan(old.first, old.end - old.first);
  std::ranges::fill(part, entry);
  addresses_[old.entry & STEER_SET_MASK] -= std::ssize(part) * row_size;
  addresses_[entry & STEER_SET_MASK] += std::ssize(part) * row_size;
}

AddressMap::Row AddressMap::load(std::uint32_t slash24) const {
  const bool is_split = slash24s_[slash24] == STEER_SPLIT;
  Row row;
  row.fill(is_split ? Entry{STEER_MAPPED} : slash24s_[slash24]);
  if (is_split) split_.load(slash24_prefix(slash24), row);
  return row;
}

void AddressMap::replace(std::uint32_t slash24, const Row& old, Row row) {
  if (row == old) return;
  const bool was_split = slash24s_[slash24] == STEER_SPLIT;
  bool is_split = std::ranges::count(row, row.front()) != row_size;
  if (is_split && !split_.store(slash24_prefix(slash24), row)) {
    row.fill(STEER_MAPPED);  // The workers drop what they have no rule for, where Linux might not.
    is_split = false;
  }
  slash24s_[slash24] = is_split ? Entry{STEER_SPLIT} : row.front();
  if (was_split && !is_split) split_.erase(slash24_prefix(slash24));
  for (std::size_t i = 0; i < row_size; ++i) {
    if (((old[i] ^ row[i]) & STEER_SET_MASK) == 0) continue;
    --addresses_[old[i] & STEER_SET_MASK];
    ++addresses_[row[i] & STEER_SET_MASK];
  }
}

}  // namespace fourmap::dataplane
