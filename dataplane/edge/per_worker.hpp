// An item for each worker, in an array that only that worker writes, and that survives more
// workers.
#pragma once

#include <memory>
#include <span>

namespace fourmap::dataplane {

template <class Item>
class PerWorker {
 public:
  using Shared = std::shared_ptr<const PerWorker>;

  /// `before` itself if it is large enough. Workers go on writing to an outgrown array until they
  /// have the next table, so the larger one keeps it, and does not copy it.
  static Shared at_least(unsigned workers, Shared before) {
    if (before && before->size_ >= workers) return before;
    return std::make_shared<PerWorker>(workers, std::move(before));
  }
  PerWorker(unsigned workers, Shared outgrown)
      : items_(std::make_unique<Item[]>(workers)), size_(workers), outgrown_(std::move(outgrown)) {}

  [[nodiscard]] Item* data() const { return items_.get(); }
  /// The outgrown ones too.
  void for_each(auto visit) const {
    if (outgrown_) outgrown_->for_each(visit);
    for (Item& item : std::span(items_.get(), size_)) visit(item);
  }

 private:
  std::unique_ptr<Item[]> items_;
  unsigned size_;
  Shared outgrown_;
};

}  // namespace fourmap::dataplane
