#include "io/loop.hpp"

#include <algorithm>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <list>

namespace fourmap::io {

struct Loop::State {
  struct Signal {
    Signal(State& owner, int number, Callback handler)
        : loop(owner), set(owner.context, number), callback(std::move(handler)) {}

    void wait() {
      set.async_wait([this](std::error_code error, int) {
        if (error) return;
        wait();
        loop.call(callback);
      });
    }

    State& loop;
    asio::signal_set set;
    Callback callback;
  };

  /// Every callback goes through this.
  void call(const Callback& callback) {
    const auto start = Clock::now();
    callback();
    const double seconds = std::chrono::duration<double>(Clock::now() - start).count();
    ++stalls.counts[std::ranges::lower_bound(Stalls::bounds, seconds) - Stalls::bounds.begin()];
    stalls.total += seconds;
    stalls.longest = std::max(stalls.longest, seconds);
  }

  Stalls stalls;
  asio::io_context context{1};
  std::list<Signal> signals;
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;

void Loop::run() {
  auto even_when_idle = asio::make_work_guard(state_->context);
  state_->context.run();
  even_when_idle.reset();  // That may stop the context once more, so it comes first.
  state_->context.restart();
}

void Loop::stop() { state_->context.stop(); }
const Stalls& Loop::stalls() const { return state_->stalls; }

void Loop::post(Callback callback) {
  asio::post(state_->context,
             [&state = *state_, callback = std::move(callback)] { state.call(callback); });
}

void Loop::on_signal(int number, Callback callback) {
  state_->signals.emplace_back(*state_, number, std::move(callback)).wait();
}

struct Timer::State {
  explicit State(Loop::State& owner) : loop(owner), timer(owner.context) {}

  Loop::State& loop;
  asio::steady_timer timer;
  Callback callback;
  /// Asio cannot cancel a wait that has already ended, so each wait knows which one it is.
  std::uint64_t generation = 0;
};

Timer::Timer(Loop& loop) : state_(std::make_shared<State>(*loop.state_)) {}
Timer::~Timer() = default;

void Timer::start(Clock::duration delay, Callback callback) {
  state_->callback = std::move(callback);
  state_->timer.expires_after(delay);
  state_->timer.async_wait(
      [weak = std::weak_ptr(state_), generation = ++state_->generation](std::error_code) {
        const auto state = weak.lock();
        if (!state || state->generation != generation) return;
        state->loop.call(std::exchange(state->callback, nullptr));
      });
}

void Timer::repeat(Clock::duration period, Callback callback) {
  start(period, [this, period, callback = std::move(callback)] {
    repeat(period, callback);
    callback();
  });
}

void Timer::cancel() {
  ++state_->generation;
  state_->callback = nullptr;
}

bool Timer::pending() const { return state_->callback != nullptr; }

struct Watch::State : std::enable_shared_from_this<State> {
  struct Direction {
    asio::posix::descriptor_base::wait_type type;
    Callback callback;
    bool waiting = false;
  };

  State(Loop::State& owner, int fd) : loop(owner), descriptor(owner.context, fd) {}

  void wait(Direction& direction) {
    if (direction.waiting || !direction.callback) return;
    direction.waiting = true;
    descriptor.async_wait(direction.type, [self = shared_from_this(), &direction](std::error_code) {
      direction.waiting = false;
      // A copy, since the callback may replace itself.
      if (const Callback callback = direction.callback) self->loop.call(callback);
      self->wait(direction);
    });
  }

  Loop::State& loop;
  asio::posix::stream_descriptor descriptor;
  Direction read{asio::posix::descriptor_base::wait_read};
  Direction write{asio::posix::descriptor_base::wait_write};
};

Watch::Watch(Loop& loop, int fd) : state_(std::make_shared<State>(*loop.state_, fd)) {}

Watch::~Watch() {
  state_->read.callback = nullptr;
  state_->write.callback = nullptr;
  state_->descriptor.release();
}

void Watch::while_readable(Callback callback) {
  state_->read.callback = std::move(callback);
  state_->wait(state_->read);
}

void Watch::while_writable(Callback callback) {
  state_->write.callback = std::move(callback);
  state_->wait(state_->write);
}

}  // namespace fourmap::io
