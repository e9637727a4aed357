// Functions that are told of changes, each for as long as its handle is held.
#pragma once

#include <functional>
#include <memory>
#include <vector>

namespace fourmap::control {

/// It may outlive what it observes.
using Subscription = std::shared_ptr<void>;

template <class Changed>
class Observers {
 public:
  /// It must not change what it observes, nor add an observer.
  using Observer = std::function<void(const Changed&)>;

  [[nodiscard]] Subscription add(Observer observer) {
    std::erase_if(all_, [](const auto& each) { return each.expired(); });
    auto held = std::make_shared<Observer>(std::move(observer));
    all_.push_back(held);
    return held;
  }
  void tell(const Changed& changed) const {
    for (const auto& each : all_) {
      if (const auto observer = each.lock()) (*observer)(changed);
    }
  }
  [[nodiscard]] bool empty() const { return all_.empty(); }

 private:
  std::vector<std::weak_ptr<Observer>> all_;
};

}  // namespace fourmap::control
