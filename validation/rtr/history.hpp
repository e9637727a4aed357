// The data that an RTR cache serves, its recent changes, and the answers to queries. No I/O.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>

#include "net/rtr/pdu.hpp"

namespace fourmap::validation::rtr {

/// Both are sorted, with each binding and each ROA once.
struct Payload {
  std::vector<net::Authorisation> authorisations;
  std::vector<net::Roa> roas;
};

class History {
 public:
  /// The first payload gets this position.
  explicit History(net::rtr::Position first) : position_(first) {}

  /// True if anything changed, and so the serial has moved on.
  bool update(Payload payload);
  [[nodiscard]] bool has_data() const { return current_.has_value(); }
  [[nodiscard]] net::rtr::Position position() const { return position_; }

  /// The payload PDUs that lead from the serial `since`, or from nothing, to the present. Null if
  /// that serial is unknown or too old. Routers that ask the same share one answer.
  std::shared_ptr<const net::Bytes> records(std::optional<std::uint32_t> since,
                                            net::rtr::Dialect dialect, bool with_moas);

  /// An expiry for a binding, and 0 for a ROA, or else `absent`.
  static constexpr net::UnixTime absent = -1;
  template <class Key>
  struct Change {
    Key key;
    net::UnixTime before = absent;
    net::UnixTime after = absent;
  };

 private:
  struct Delta {
    std::vector<Change<net::Binding>> bindings;
    std::vector<Change<net::Roa>> roas;
  };

  void trim();
  [[nodiscard]] net::Bytes encode_changes(std::size_t steps, net::rtr::Dialect dialect,
                                          bool with_moas) const;

  net::rtr::Position position_;
  std::optional<Payload> current_;
  std::deque<Delta> deltas_;  ///< The newest last.
  std::map<std::tuple<std::optional<std::uint32_t>, std::uint8_t, bool>,
           std::weak_ptr<const net::Bytes>>
      answers_;
};

}  // namespace fourmap::validation::rtr
