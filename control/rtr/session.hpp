// The router's end of an RTR session (RFC 8210): PDUs go in, queries and whole updates come out.
#pragma once

#include <optional>

#include "net/rtr/pdu.hpp"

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

  explicit Session(std::uint8_t moa_type) : dialect_{.moa_type = moa_type} {}

  /// Empty while an earlier query is unanswered.
  net::Bytes query();
  Reaction handle(net::ByteView bytes);
  void disconnected();
  /// Our data is no longer this cache's, so the next update must be a whole one.
  void forget() { position_.reset(); }

  [[nodiscard]] bool waiting() const { return phase_ != Phase::idle; }
  [[nodiscard]] const std::optional<net::rtr::Position>& position() const { return position_; }

 private:
  enum class Phase : std::uint8_t { idle, asked, receiving };

  Result<> accept(net::rtr::Pdu& pdu, Reaction& reaction);
  Result<> finish(const net::rtr::EndOfData& end, Reaction& reaction);
  Reaction reported(const net::rtr::ErrorReport& report, std::uint8_t version);
  Reaction refuse(net::ByteView pdu, const net::rtr::ErrorReport& report);

  net::rtr::Dialect dialect_;
  bool negotiated_ = false;
  bool downgrade_ = false;
  Phase phase_ = Phase::idle;
  std::optional<net::rtr::Position> position_;
  std::optional<net::rtr::Position> notified_;  ///< A Serial Notify that came during an answer.
  std::uint16_t session_ = 0;
  Update update_;
  std::size_t update_bytes_ = 0;
};

}  // namespace fourmap::control::rtr
