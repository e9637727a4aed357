#include "control/rules/blackholes.hpp"

#include <algorithm>

#include "control/rules/origin_validator.hpp"
#include "io/log.hpp"
#include "io/time.hpp"

namespace fourmap::control {
namespace {

constexpr int expiries_in_a_turn = 512;

}  // namespace

Blackholes::Blackholes(io::Loop& loop, RuleDatabase& rules)
    : rules_(rules),
      timer_(loop),
      observer_(rules.observe([this](const BlockChange& change) { follow(change); })) {}

Result<Judged> Blackholes::set(net::Ipv4Address address, net::UnixTime seconds) {
  if (seconds < 1 || seconds > longest_days * io::day) {
    return fail("a blackhole lasts from 1 second to {} days", longest_days);
  }
  if (requests_.size() >= most && !requests_.contains(address)) {
    return fail("{} blackholes are set already", most);
  }
  const std::vector<Judged> owners = rules_.owners_of(address);
  const auto own = std::ranges::find_if(owners, [](const Judged& each) {
    return each.source == Source::local && each.rule.origin == net::Origin::local;
  });
  if (own == owners.end()) {
    return fail("{} is in none of this PE's own blocks; set it on the PE that serves it", address);
  }
  Candidate candidate{.rule = own->rule, .source = Source::request, .blackhole = true};
  candidate.rule.binding.block = net::Ipv4Prefix::containing(address, net::Ipv4Address::bits);
  const Validity validity = rules_.validator().check(candidate.rule).validity;
  if (validity > Validity::exception) {
    return fail("{} under {} is {}: it needs a MOA, or an exception with or-longer",
                candidate.rule.binding.block, candidate.rule.binding.mapping_prefix,
                name(validity));
  }

  add(candidate, seconds);
  log::info("the operator blackholes {} until {}", address,
            io::format_time(io::clock_time() + seconds));
  return Judged{candidate, validity, State::discarding};
}

void Blackholes::adopt(const net::Rule& rule, net::UnixTime expires) {
  forget(rule.binding.block.address());
  const net::UnixTime seconds = std::min(expires - io::clock_time(), longest_days * io::day);
  if (seconds < 1 || requests_.size() >= most) return;
  add({.rule = rule, .source = Source::request, .blackhole = true}, seconds);
}

void Blackholes::add(const Candidate& candidate, net::UnixTime seconds) {
  const net::Ipv4Address address = candidate.rule.binding.block.address();
  forget(address);
  const Request request{candidate, io::clock_time() + seconds,
                        io::Clock::now() + std::chrono::seconds(seconds)};
  requests_.emplace(address, request);
  by_due_.emplace(request.due, address);
  rules_.offer(candidate);
  observers_.tell(candidate.rule.binding.block);
  expire();
}

Result<> Blackholes::clear(net::Ipv4Address address) {
  if (!requests_.contains(address)) {
    return fail("no blackhole for {} was set here; a peer's ends with its route", address);
  }
  forget(address);
  return {};
}

std::optional<net::UnixTime> Blackholes::expiry(net::Ipv4Address address) const {
  const auto found = requests_.find(address);
  return found == requests_.end() ? std::nullopt : std::optional(found->second.expires);
}

RuleDatabase::Cursor Blackholes::next(const RuleDatabase::Cursor& after) const {
  const auto found = after ? requests_.upper_bound(after->address()) : requests_.begin();
  if (found == requests_.end()) return std::nullopt;
  return found->second.candidate.rule.binding.block;
}

void Blackholes::forget(net::Ipv4Address address) {
  if (const auto gone = requests_.extract(address)) {
    by_due_.erase({gone.mapped().due, address});
    rules_.withdraw(gone.mapped().candidate);
    observers_.tell(gone.mapped().candidate.rule.binding.block);
  }
}

void Blackholes::expire() {
  const auto now = io::Clock::now();
  for (int left = expiries_in_a_turn; !by_due_.empty(); --left) {
    const auto [due, address] = *by_due_.begin();
    if (due > now || left == 0) return timer_.start(due - now, [this] { expire(); });
    forget(address);
  }
}

void Blackholes::follow(const BlockChange& change) {
  if (change.before.blackholed == change.after.blackholed) return;
  if (change.before.blackholed) {
    --in_force_;
    return log::info("{} is no longer blackholed", change.block.address());
  }
  ++in_force_;
  const Judged& cause = *std::ranges::find(change.candidates, State::discarding, &Judged::state);
  log::warning("{} under {} is blackholed, as {} asks", change.block.address(),
               cause.rule.binding.mapping_prefix,
               cause.source == Source::bgp ? "its PE"
               : cause.peer != 0           ? "its customer"
                                           : "the operator");
}

}  // namespace fourmap::control
