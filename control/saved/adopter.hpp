// Takes in the stream that an `Encoder` has made, as if the RPKI sources, the BGP peers and the
// operator had said it all again.
//
// The feed and the BGP service must be held meanwhile (`rtr::Feed::hold`, `bgp::Succession`).
// Authorisations count as the first RPKI data from the point where the encoder first caught up, and
// a source's whole set replaces them. Paths are stale paths of their peer (RFC 4724). They are left
// out if the config no longer has that peer with that AS and family, or shuts it down.
#pragma once

#include <optional>

#include "control/saved/parts.hpp"
#include "io/scheduler.hpp"
#include "net/bytes.hpp"

namespace fourmap::control::saved {

class Adopter {
 public:
  /// `written` is for a stream whose writer has ended: the last time at which it was right. Each
  /// peer's restart time then runs from there, and not from the release.
  Adopter(io::Scheduler& scheduler, const Parts& parts,
          std::optional<net::UnixTime> written = std::nullopt);
  Adopter(const Adopter&) = delete;
  Adopter& operator=(const Adopter&) = delete;
  ~Adopter();

  /// Takes the next piece, which may end anywhere. The scheduler applies it, ahead of routine
  /// decisions. It fails if the stream is of a later version, or has been found damaged by now.
  /// Nothing is applied after a damaged record.
  Result<> feed(net::ByteView bytes);
  /// The octets of whole records that wait. It falls to 0 without further input.
  [[nodiscard]] std::size_t backlog() const;
  /// Calls back once, from the scheduler, when the backlog is empty or a record is damaged. The
  /// callback may feed, but must not destroy the adopter.
  void when_applied(std::function<void(const Result<>&)> callback);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::saved
