// The router's end of an RTR session: PDUs go in, queries and whole updates come out. Section
// numbers are those of RFC 8210, which draft-ietf-sidrops-8210bis keeps.
#pragma once

#include <optional>

#include "control/rtr/pair_counts.hpp"

namespace fourmap::control::rtr {

/// All that came between a Cache Response and its End of Data.
struct Update {
  bool reset = false;  ///< It replaces all earlier data.
  std::vector<net::rtr::MoaRecord> moas;
  std::vector<net::rtr::RoaRecord> roas;  ///< For IPv6 only.
  net::rtr::Timing timing;
};

/// Outlives its connections, so that it can go on from its last serial.
class Session {
 public:
  static constexpr std::size_t max_update_bytes = 256 << 20;

  struct Reaction {
    net::Bytes send;
    std::optional<Update> update;
    bool no_data = false;  ///< The cache has nothing yet. The connection stays.
    std::string error;     ///< If there is one, the connection must end after `send`.
  };

  explicit Session(net::rtr::MoaFormat moa) : dialect_{.moa = moa} {}

  /// Empty while an earlier query is unanswered.
  net::Bytes query();
  Reaction handle(net::ByteView bytes);
  /// The cache has closed the connection.
  void hung_up();
  void disconnected();
  /// The next update must be a whole one.
  void forget() { position_.reset(); }
  /// Our data is no longer this cache's.
  void superseded() {
    forget();
    in_use_ = false;
  }

  /// The cache has refused our version, and the next connection will try a lower one.
  [[nodiscard]] bool will_downgrade() const { return lower_version_.has_value(); }
  [[nodiscard]] bool waiting() const { return phase_ != Phase::idle; }
  [[nodiscard]] const std::optional<net::rtr::Position>& position() const { return position_; }
  [[nodiscard]] const net::rtr::Dialect& dialect() const { return dialect_; }

 private:
  enum class Phase : std::uint8_t { idle, asked, receiving };

  Result<> accept(net::rtr::Pdu& pdu, Reaction& reaction);
  void add(net::rtr::MoaRecord record);
  Result<> finish(const net::rtr::EndOfData& end, Reaction& reaction);
  Reaction reported(const net::rtr::ErrorReport& report, std::uint8_t version);
  Reaction refuse(net::ByteView pdu, const net::rtr::ErrorReport& report);

  net::rtr::Dialect dialect_;
  bool negotiated_ = false;
  bool in_use_ = false;  ///< Our data is this cache's, with or without a serial to go on from.
  std::optional<std::uint8_t> lower_version_;  ///< For the next connection.
  Phase phase_ = Phase::idle;
  std::optional<net::rtr::Position> position_;
  std::optional<net::rtr::Position> notified_;  ///< A Serial Notify that came during an answer.
  std::uint16_t session_ = 0;
  PairCounts counts_;       ///< Only for the draft's layout.
  bool held_back_ = false;  ///< The counts have kept a withdrawal out of `update_`.
  Update update_;
  std::size_t update_bytes_ = 0;
};

}  // namespace fourmap::control::rtr
