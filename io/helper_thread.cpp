#include "io/helper_thread.hpp"

#include <pthread.h>
#include <unistd.h>

#include <asio/post.hpp>
#include <asio/thread_pool.hpp>

namespace fourmap::io {

struct HelperThread::State {
  asio::thread_pool pool{1};
};

HelperThread::HelperThread(Loop& loop, const char* name, int niceness)
    : loop_(loop), name_(name), niceness_(niceness) {}

HelperThread::~HelperThread() {
  if (state_) state_->pool.join();
}

void HelperThread::run(Callback work, Callback done) {
  if (!state_) {
    state_ = std::make_shared<State>();
    asio::post(state_->pool, [name = name_, niceness = niceness_] {
      pthread_setname_np(pthread_self(), name);
      std::ignore = nice(niceness);  // In Linux, it belongs to the thread.
    });
  }
  asio::post(state_->pool, [&loop = loop_, alive = std::weak_ptr(state_), work = std::move(work),
                            done = std::move(done)]() mutable {
    std::exchange(work, nullptr)();
    if (!done) return;
    loop.post([alive, done = std::move(done)] {
      if (!alive.expired()) done();
    });
  });
}

}  // namespace fourmap::io
