// What a memif port shares with the thread of its socket, and with the workers.
#pragma once

#include <mutex>

#include "dataplane/api/memif_settings.hpp"
#include "dataplane/memif/ring.hpp"

namespace fourmap::dataplane {

class MemifLink {
 public:
  explicit MemifLink(MemifSettings given) : settings(std::move(given)) {}

  /// For workers. Null while there is no peer.
  [[nodiscard]] MemifRings* rings() const { return current_.load(std::memory_order_acquire); }

  // For the socket.
  void connect(std::unique_ptr<MemifRings> rings) {
    const std::scoped_lock held(mutex_);
    MemifRings* const added = owned_.emplace_back(std::move(rings)).get();
    if (!withheld_) current_.store(added, std::memory_order_release);
    fault_.clear();
  }
  /// With an empty `fault`, the peer has just left or is not there.
  void disconnect(std::string fault) {
    const std::scoped_lock held(mutex_);
    current_ = nullptr;
    fault_ = std::move(fault);
  }
  /// A stalled worker keeps old rings alive. A peer that comes and goes must not pile them up.
  [[nodiscard]] bool has_room() const {
    const std::scoped_lock held(mutex_);
    return owned_.size() < 4;
  }

  // For the control loop.
  /// Keeps workers from all rings from now on, or no longer from those of later connections.
  void withhold(bool withheld) {
    const std::scoped_lock held(mutex_);
    withheld_ = withheld;
    current_ = nullptr;
  }
  [[nodiscard]] std::string fault() const {
    const std::scoped_lock held(mutex_);
    return fault_;
  }
  /// The rings of connections that have ended. Workers may still be in them.
  std::vector<std::unique_ptr<MemifRings>> take_retired() {
    const std::scoped_lock held(mutex_);
    auto retired = std::exchange(owned_, {});
    if (current_ != nullptr) {
      owned_.push_back(std::move(retired.back()));
      retired.pop_back();
    }
    return retired;
  }

  const MemifSettings settings;

 private:
  mutable std::mutex mutex_;
  std::atomic<MemifRings*> current_ = nullptr;
  std::vector<std::unique_ptr<MemifRings>> owned_;  ///< The current ones are the last.
  std::string fault_;
  bool withheld_ = false;
};

}  // namespace fourmap::dataplane
