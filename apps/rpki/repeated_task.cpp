#include "apps/rpki/repeated_task.hpp"

#include <algorithm>

#include "io/log.hpp"
#include "io/time.hpp"

namespace fourmap::rpki {
namespace {

std::vector<std::filesystem::file_time_type> write_times(const std::vector<Path>& paths) {
  std::vector<std::filesystem::file_time_type> times;
  times.reserve(paths.size());
  std::error_code ignored;
  for (const Path& path : paths) times.push_back(last_write_time(path, ignored));
  return times;
}

}  // namespace

RepeatedTask::RepeatedTask(Plan plan)
    : plan_(std::move(plan)), thread_([this](const std::stop_token& stop) { repeat(stop); }) {}

void RepeatedTask::repeat(const std::stop_token& stop) {
  using std::chrono::steady_clock;
  while (!stop.stop_requested()) {
    // Taken before the run, so that no change during it is missed. Its own cause one more run.
    const auto times = write_times(plan_.watched);
    const std::chrono::seconds pause(run_once());
    const auto due = steady_clock::now() + pause;
    do std::this_thread::sleep_for(std::chrono::milliseconds(200));
    while (!stop.stop_requested() && steady_clock::now() < due && !woken_.exchange(false) &&
           write_times(plan_.watched) == times);
  }
}

net::UnixTime RepeatedTask::run_once() {
  Result<std::optional<net::UnixTime>> next;
  try {
    next = plan_.work();
  } catch (const std::exception& error) {  // As when a token is pulled out.
    next = std::unexpected(net::printable(error.what()));
  }
  is_healthy_ = next.has_value();
  if (!next) {
    ++failures_;
    retry_ = std::clamp<net::UnixTime>(2 * retry_, 1, std::min(plan_.interval, longest_retry));
    log::warning("{}: {}; the next try is in {} s", plan_.name, next.error(), retry_);
    return retry_;
  }
  if (std::exchange(retry_, 0) != 0) log::info("{}: it works again", plan_.name);
  const net::UnixTime now = io::clock_time();
  last_success_ = now;
  return std::clamp<net::UnixTime>(next->value_or(now + plan_.interval) - now, 1, plan_.interval);
}

}  // namespace fourmap::rpki
