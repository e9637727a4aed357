#include "apps/rpki/refresher.hpp"

namespace fourmap::rpki {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds look_period{250};

}  // namespace

Refresher::Refresher(validation::RelyingParty party, std::chrono::seconds period, Finished finished)
    : party_(std::move(party)),
      period_(period),
      finished_(std::move(finished)),
      thread_([this](const std::stop_token& stop) { work(stop); }) {}

void Refresher::wake() {
  const std::scoped_lock lock(mutex_);
  wanted_ = true;
  woken_.notify_one();
}

void Refresher::work(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    const auto started = Clock::now();
    auto report = party_.run(stop);
    if (report) finished_(*std::move(report), Clock::now() - started);

    const auto due = Clock::now() + period_;
    while (!stop.stop_requested() && Clock::now() < due) {
      std::unique_lock lock(mutex_);
      if (woken_.wait_for(lock, stop, look_period, [this] { return wanted_; })) {
        wanted_ = false;
        break;
      }
      lock.unlock();
      if (party_.repository_changed()) break;
    }
  }
}

}  // namespace fourmap::rpki
