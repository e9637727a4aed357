// The blackholes that the operator sets, each until its expiry. It also logs and counts all
// blackholes as they come into force and end, whoever asked for them (RFC 7999 section 3.3).
#pragma once

#include <map>
#include <set>

#include "control/rules/database.hpp"
#include "io/loop.hpp"

namespace fourmap::control {

class Blackholes {
 public:
  static constexpr std::size_t most = 65536;
  static constexpr net::UnixTime longest_days = 30;

  Blackholes(io::Loop& loop, RuleDatabase& rules);

  /// For an address in one of this PE's own blocks. It replaces an earlier expiry.
  Result<Judged> set(net::Ipv4Address address, net::UnixTime seconds);
  Result<> clear(net::Ipv4Address address);
  /// One that was set on an earlier daemon. Like any, it is in force only while its rule is valid
  /// and its block is this PE's own.
  void adopt(const net::Rule& rule, net::UnixTime expires);
  /// Tells of each address that is set or cleared.
  [[nodiscard]] Subscription observe(Observers<net::Ipv4Prefix>::Observer observer) {
    return observers_.add(std::move(observer));
  }

  /// Of one that the operator has set.
  [[nodiscard]] std::optional<net::UnixTime> expiry(net::Ipv4Address address) const;
  [[nodiscard]] const net::Rule& rule_of(net::Ipv4Address address) const {
    return requests_.at(address).candidate.rule;
  }
  [[nodiscard]] RuleDatabase::Cursor next(const RuleDatabase::Cursor& after) const;
  /// The number of addresses whose traffic is discarded.
  [[nodiscard]] std::size_t in_force() const { return in_force_; }

 private:
  struct Request {
    Candidate candidate;
    net::UnixTime expires = 0;
    io::Clock::time_point due;  ///< The same, on a clock that is never set.
  };

  void add(const Candidate& candidate, net::UnixTime seconds);
  void forget(net::Ipv4Address address);
  void expire();
  void follow(const BlockChange& change);

  RuleDatabase& rules_;
  std::map<net::Ipv4Address, Request> requests_;
  std::set<std::pair<io::Clock::time_point, net::Ipv4Address>> by_due_;
  std::size_t in_force_ = 0;
  Observers<net::Ipv4Prefix> observers_;
  io::Timer timer_;
  std::shared_ptr<RuleObserver> observer_;
};

}  // namespace fourmap::control
