// The blocks that must be judged again, and the order in which they are.
#pragma once

#include <functional>
#include <map>

#include "net/prefix_map.hpp"

namespace fourmap::control {

/// Why a block is judged again, the most pressing first.
enum class Urgency : std::uint8_t { lost_authority, lost_reachability, routine };
inline constexpr std::array urgencies{Urgency::lost_authority, Urgency::lost_reachability,
                                      Urgency::routine};

/// What a change concerns.
enum class Extent : std::uint8_t { block, block_and_inside };

/// Repeated marks of one block merge. A mark on a large range becomes a walk that takes turns with
/// the other marks, so it holds up none of them.
class Marks {
 public:
  using Cursor = std::optional<net::Ipv4Prefix>;
  struct Blocks {
    /// The next block that anything is known of.
    std::function<Cursor(const Cursor& after)> next;
    /// `marked` is false for a block that only lies inside a marked range.
    std::function<void(const net::Ipv4Prefix& block, Urgency urgency, bool marked)> judge;
  };

  void add(const net::Ipv4Prefix& block, Extent extent, Urgency urgency);
  [[nodiscard]] bool pending(Urgency urgency) const;
  /// Takes a few hundred blocks.
  void step(Urgency urgency, const Blocks& blocks);

 private:
  struct Walk {
    net::Ipv4Prefix at;  ///< The last block judged.
    bool again = false;  ///< The range was marked again meanwhile.
  };
  struct Queue {
    net::Ipv4Map<Extent> marks;
    std::map<net::Ipv4Prefix, Walk> walks;  ///< By range.
    // Both are served in a circle, so that a busy block starves no other.
    Cursor last_mark;
    net::Ipv4Prefix last_walk;
  };

  Queue& queue(Urgency urgency) { return queues_[std::size_t(urgency)]; }
  bool take_overlapping(const net::Ipv4Prefix& block, Urgency urgency, const Blocks& blocks);
  void take(const net::Ipv4Prefix& block, Urgency urgency, const Blocks& blocks);
  /// True if it has reached the end of the range.
  bool advance(const net::Ipv4Prefix& range, Walk& walk, Urgency urgency, const Blocks& blocks);

  std::array<Queue, urgencies.size()> queues_;
  int budget_ = 0;  ///< The blocks that are left of this step.
};

}  // namespace fourmap::control
