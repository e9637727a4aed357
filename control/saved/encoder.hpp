// control/saved carries a daemon's inputs to its successor: authorisations, ROAs, the paths that
// BGP peers have sent, and the operator's blackholes. It holds no decision, so the successor's own
// policy and origin validation judge everything anew. It runs on the control loop's thread.
//
// An `Encoder` makes the stream of records.hpp, and an `Adopter` takes it in. The `Journal` keeps
// such a stream on the disk, for a start after a crash.
#pragma once

#include <functional>
#include <memory>

#include "control/saved/parts.hpp"
#include "net/bytes.hpp"

namespace fourmap::control::saved {

/// Walks the whole state once, and from then on follows its changes. Repeated changes of one block
/// merge, so a slow reader costs one mark for each block at most.
class Encoder {
 public:
  /// `news` is called when there is something to encode after `step` has returned false. It is
  /// called from inside the parts, so it may only wake a job or start a timer.
  explicit Encoder(const Parts& parts, std::function<void()> news = {});
  Encoder(const Encoder&) = delete;
  Encoder& operator=(const Encoder&) = delete;
  ~Encoder();

  /// Appends whole records, for about a millisecond. Returns false when the bytes so far describe
  /// the present state. That includes RTR updates that have come whole and sessions that have
  /// ended: if the parts have not worked those off yet, `step` does.
  bool step(net::Bytes& out);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::saved
