// The commands that list, set and clear blackholes.
#include "control/rules/blackholes.hpp"

#include <nlohmann/json.hpp>

#include "control/api/items.hpp"
#include "control/api/walk.hpp"
#include "control/rules/candidate_set.hpp"
#include "io/time.hpp"

namespace fourmap::control::api {
namespace {

constexpr net::UnixTime default_blackhole_seconds = 3600;
/// Each is judged together with the block around it.
constexpr unsigned blackholes_per_slice = 100;

Json blackhole_item(const Judged& rule, const Router& router) {
  const net::Ipv4Address address = rule.rule.binding.block.address();
  const bool by_operator = rule.source == Source::request && rule.peer == 0;
  const auto expires = by_operator ? router.blackholes().expiry(address) : std::nullopt;
  Json item{{"address", address.to_string()},
            {"asked_by", by_operator                  ? "operator"
                         : rule.source == Source::bgp ? "pe"
                                                      : "customer"},
            {"expires", expires ? Json(*expires) : Json()}};
  item.update(item_of(rule, router));
  return item;
}

Result<net::Ipv4Address> blackhole_address(const Request& request) {
  const auto prefix = TRY(request.parsed<net::IpPrefix>("address"));
  if (!prefix || prefix->ipv4() == nullptr || prefix->ipv4()->length() != net::Ipv4Address::bits) {
    return fail("address: a blackhole is for one IPv4 address");
  }
  return prefix->ipv4()->address();
}

Items once_settled(Router& router, Json item) {
  const auto settled = std::make_shared<bool>();
  router.when_settled([settled] { *settled = true; });
  return [settled, item = std::move(item)](const Emit& emit) {
    if (!*settled) return io::Progress::working;
    emit(item);
    return io::Progress::done;
  };
}

}  // namespace

Result<Items> list_blackholes(Router& router, const Request& request) {
  const auto range = TRY(request.parsed<net::Ipv4Prefix>("ipv4")).value_or(net::Ipv4Prefix());
  const auto& addresses = router.rules().offered().blackholes();
  const auto visit = [&router, &addresses](const net::Ipv4Prefix& block, const Emit& emit) {
    if (!addresses.contains(block)) return;
    for (const Judged& rule : router.rules().candidates(block)) {
      if (rule.blackhole) emit(blackhole_item(rule, router));
    }
  };
  return walk(
      range, [&addresses](const Block& after) { return addresses.next(after); }, visit,
      blackholes_per_slice);
}

Result<Items> set_blackhole(Router& router, const Request& request) {
  TRY(router.check_loaded());
  const net::Ipv4Address address = TRY(blackhole_address(request));
  net::UnixTime seconds = default_blackhole_seconds;
  if (const std::string duration = request.text("for"); !duration.empty()) {
    seconds = TRY(within("for", io::parse_duration(duration)));
  }
  const Judged rule = TRY(router.blackholes().set(address, seconds));
  return once_settled(router, blackhole_item(rule, router));
}

Result<Items> clear_blackhole(Router& router, const Request& request) {
  const net::Ipv4Address address = TRY(blackhole_address(request));
  TRY(router.blackholes().clear(address));
  const auto left = router.rules().candidates(net::Ipv4Prefix::containing(address, 32));
  return once_settled(router, {{"address", address.to_string()},
                               {"still_blackholed",
                                std::ranges::count(left, State::discarding, &Judged::state) > 0}});
}

}  // namespace fourmap::control::api
