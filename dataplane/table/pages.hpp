// Zeroed memory for lookup tables. It is reserved whole, so that it never moves, and costs
// nothing until it is written.
#pragma once

#include <cstddef>
#include <thread>

namespace fourmap::dataplane {

class Pages {
 public:
  /// On the NUMA node of the thread's `NodePreference`. Throws `std::bad_alloc`.
  explicit Pages(std::size_t size);
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages();

  /// Moves it to transparent hugepages, where the kernel has them. Without, lookups are only
  /// slower. What is written already moves on a thread of its own, as that can take a second.
  void make_huge();

  [[nodiscard]] std::size_t resident_bytes() const;

  template <class T>
  [[nodiscard]] T* at(std::size_t offset) const {
    return reinterpret_cast<T*>(static_cast<std::byte*>(aligned_) + offset);
  }

 private:
  std::size_t mapped_size_;
  void* mapped_;
  void* aligned_;
  bool huge_ = false;
  std::jthread collapser_;
};

}  // namespace fourmap::dataplane
