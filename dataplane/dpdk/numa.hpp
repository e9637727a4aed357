// Puts memory on a NUMA node, and asks where it is. A node of -1 is none in particular. Where Linux
// refuses, as a container's filter of system calls may, the memory is only further away.
#pragma once

#include <linux/mempolicy.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdint>
#include <utility>

namespace fourmap::dataplane {

struct NodeMask {
  static constexpr int bits = 1024;

  explicit NodeMask(int node) {
    if (node >= 0 && node < bits) words[node / 64] = std::uint64_t{1} << node % 64;
  }

  std::array<std::uint64_t, bits / 64> words{};
};

/// For the pages that hold these bytes, whoever touches them first. Those that exist are moved.
inline void move_to_node(const void* start, std::size_t size, int node) {
  if (node < 0) return;
  const auto address = reinterpret_cast<std::uintptr_t>(start);
  const std::size_t before = address % 4096;
  // Linux reads one bit fewer than it is told.
  syscall(SYS_mbind, address - before, size + before, MPOL_PREFERRED, NodeMask(node).words.data(),
          NodeMask::bits + 1, MPOL_MF_MOVE);
}

/// The page must have been written. -1 if Linux does not tell.
inline int node_of_address(const void* address) {
  int node = -1;
  syscall(SYS_get_mempolicy, &node, nullptr, 0, address, MPOL_F_NODE | MPOL_F_ADDR);
  return node;
}

/// While this lives, the pages that its thread is the first to touch lie on a node.
class NodePreference {
 public:
  explicit NodePreference(int node) : outer_(std::exchange(innermost, node)) {
    saved_ = node >= 0 && syscall(SYS_get_mempolicy, &mode_, mask_.words.data(), NodeMask::bits + 1,
                                  nullptr, 0) == 0;
    if (saved_) set(MPOL_PREFERRED, NodeMask(node));
  }
  NodePreference(const NodePreference&) = delete;
  NodePreference& operator=(const NodePreference&) = delete;
  ~NodePreference() {
    innermost = outer_;
    if (saved_) set(mode_, mask_);
  }

  /// The node that this thread prefers now.
  static int current() { return innermost; }

 private:
  static void set(int mode, const NodeMask& mask) {
    syscall(SYS_set_mempolicy, mode, mask.words.data(), NodeMask::bits + 1);
  }

  static inline thread_local int innermost = -1;
  int outer_;
  bool saved_ = false;
  int mode_ = MPOL_DEFAULT;
  NodeMask mask_{-1};
};

}  // namespace fourmap::dataplane
