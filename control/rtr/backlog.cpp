#include "control/rtr/backlog.hpp"

#include <algorithm>

namespace fourmap::control::rtr {
namespace {

constexpr std::ptrdiff_t records_in_a_step = 2048;
/// Past this a cache is sending faster than we can search, and updates are applied in order.
constexpr std::size_t most_overtaken = 16;

}  // namespace

void Backlog::add(Update update, std::function<void()> applied) {
  const bool withdraws = !std::ranges::all_of(update.moas, &net::rtr::MoaRecord::announce);
  updates_.push_back({std::move(update), std::move(applied), withdraws});
  if (updates_.size() == 1) start_first();
}

void Backlog::start_first() const {
  if (!updates_.empty() && updates_.front().update.reset) handlers_.mark_stale();
}

bool Backlog::start_scan() {
  if (updates_.empty()) return false;
  // Nothing can go ahead of a whole set that has not begun, since its sweep would undo that.
  const auto end = std::find_if(updates_.begin() + 1, updates_.end(),
                                [](const Waiting& each) { return each.update.reset; });
  if (std::none_of(updates_.begin(), end, [](const Waiting& each) { return each.withdraws; })) {
    return false;
  }
  scan_ = Scan{.end = static_cast<std::size_t>(end - updates_.begin())};
  return true;
}

bool Backlog::overtake() {
  if (!scan_ && updates_.size() > most_overtaken) return apply();
  if (!scan_ && !start_scan()) return false;
  Scan& scan = *scan_;
  for (std::ptrdiff_t left = records_in_a_step; left > 0 && scan.update < scan.end; --left) {
    Waiting& waiting = updates_[scan.update];
    auto& moas = waiting.update.moas;
    scan.record = std::max(scan.record, waiting.moas_done);
    if (scan.record < moas.size() && (waiting.withdraws || !scan.collecting)) {
      left -= std::ssize(moas[scan.record].blocks);
      scan_record(moas[scan.record++]);
      continue;
    }
    waiting.withdraws = false;
    scan.record = 0;
    if (++scan.update == scan.end && std::exchange(scan.collecting, false)) scan.update = 0;
  }
  if (scan.update == scan.end) scan_.reset();
  return true;
}

void Backlog::scan_record(net::rtr::MoaRecord& record) {
  net::Ipv4Set& withdrawn = scan_->withdrawn;
  if (scan_->collecting) {
    if (record.announce) return;
    for (const net::Ipv4Prefix& block : record.blocks) withdrawn.insert(block);
    return;
  }
  std::erase_if(record.blocks, [&](const net::Ipv4Prefix& block) {
    const bool overlaps = withdrawn.any_covering(block, [](auto&&...) { return true; }) ||
                          withdrawn.next_inside(block, block);
    if (overlaps) handlers_.binding(record, block);
    return overlaps;
  });
}

bool Backlog::apply() {
  if (updates_.empty()) return false;
  Waiting& first = updates_.front();
  std::ptrdiff_t left = records_in_a_step;
  for (; left > 0 && first.moas_done < first.update.moas.size(); --left) {
    net::rtr::MoaRecord& record = first.update.moas[first.moas_done++];
    left -= std::ssize(record.blocks);
    for (const auto& block : std::exchange(record.blocks, {})) handlers_.binding(record, block);
  }
  for (; left > 0 && first.roas_done < first.update.roas.size(); --left) {
    handlers_.roa(first.update.roas[first.roas_done++]);
  }
  if (left <= 0 || (first.update.reset && handlers_.sweep())) return true;

  const auto applied = std::move(first.applied);
  updates_.pop_front();
  applied();
  start_first();
  return !updates_.empty();
}

}  // namespace fourmap::control::rtr
