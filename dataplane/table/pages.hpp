// Zeroed memory for lookup tables. It is reserved whole, so that it never moves, costs nothing
// until it is written, and lies on transparent hugepages where the kernel has them.
#pragma once

#include <cstddef>

namespace fourmap::dataplane {

class Pages {
 public:
  /// Throws `std::bad_alloc`.
  explicit Pages(std::size_t size);
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages();

  template <class T>
  [[nodiscard]] T* at(std::size_t offset) const {
    return reinterpret_cast<T*>(static_cast<std::byte*>(aligned_) + offset);
  }

 private:
  std::size_t mapped_size_;
  void* mapped_;
  void* aligned_;
};

}  // namespace fourmap::dataplane
