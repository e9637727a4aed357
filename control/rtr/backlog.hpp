// RTR updates that have come whole, and are being applied a few records at a time.
//
// Withdrawals go ahead, even of earlier updates. With each go all waiting records for blocks that
// overlap its own, in their order. So the result is as if nothing had overtaken, and a MOA that
// replaces another never leaves a gap.
#pragma once

#include <deque>
#include <functional>

#include "control/rtr/session.hpp"
#include "net/prefix_map.hpp"

namespace fourmap::control::rtr {

class Backlog {
 public:
  struct Handlers {
    std::function<void(const net::rtr::MoaRecord&, const net::Ipv4Prefix& block)> binding;
    std::function<void(const net::rtr::RoaRecord&)> roa;
    /// Before the first record of an update that replaces all data.
    std::function<void()> mark_stale;
    /// After its last, until it returns false.
    std::function<bool()> sweep;
  };

  explicit Backlog(Handlers handlers) : handlers_(std::move(handlers)) {}

  /// `applied` is called after the last of it.
  void add(Update update, std::function<void()> applied);
  [[nodiscard]] bool empty() const { return updates_.empty(); }

  /// Each takes one step, and returns true if it has more to do. `apply` may be called only when
  /// `overtake` has nothing to do, which it may have again after each `add` and `apply`.
  bool overtake();
  bool apply();

 private:
  struct Waiting {
    Update update;
    std::function<void()> applied;
    bool withdraws = false;  ///< And that has not gone ahead yet.
    std::size_t moas_done = 0;
    std::size_t roas_done = 0;
  };
  /// Two passes over the first `end` updates: to collect withdrawn blocks, then to apply.
  struct Scan {
    std::size_t end = 0;
    bool collecting = true;
    std::size_t update = 0;
    std::size_t record = 0;
    net::Ipv4Set withdrawn;
  };

  bool start_scan();
  void scan_record(net::rtr::MoaRecord& record);
  void start_first() const;

  Handlers handlers_;
  std::deque<Waiting> updates_;
  std::optional<Scan> scan_;
};

}  // namespace fourmap::control::rtr
