// The listings of rules and authorisations.
#include <nlohmann/json.hpp>

#include "control/api/items.hpp"
#include "control/api/walk.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control::api {
namespace {

/// The filters that both listings have.
struct Scope {
  static Result<Scope> of(const Request& request) {
    return Scope{
        TRY(request.parsed<net::Ipv4Prefix>("ipv4")).value_or(net::Ipv4Prefix()),
        TRY(request.parsed<net::Ipv6Prefix>("mapping_prefix")).value_or(net::Ipv6Prefix())};
  }
  [[nodiscard]] bool holds(const net::Binding& binding) const {
    return (blocks.covers(binding.block) || binding.block.covers(blocks)) &&
           mapping_prefixes.covers(binding.mapping_prefix.prefix());
  }

  net::Ipv4Prefix blocks;
  net::Ipv6Prefix mapping_prefixes;
};

}  // namespace

Result<Items> list_rules(Router& router, const Request& request) {
  std::vector<std::string_view> state_names{"rejected"};
  for (const Named& each : states) state_names.push_back(each.name);
  const Scope scope = TRY(Scope::of(request));
  const std::string state = TRY(one_of(request, "state", state_names));
  const std::string source = TRY(one_of(request, "source", source_names));
  const std::string validity = TRY(one_of(request, "validity", validity_names));
  const std::string peer = request.text("peer");

  const auto wanted = [=, &router](const Judged& rule) {
    return scope.holds(rule.rule.binding) && (source.empty() || source == name(rule.source)) &&
           (validity.empty() || validity == name(rule.validity)) &&
           (state.empty() || state == name(rule.state) ||
            (state == "rejected" && !rule.usable())) &&
           (peer.empty() || (rule.peer != 0 && peer == router.bgp()->peer_name(rule.peer)));
  };
  return walk(scope.blocks, std::bind_front(&RuleDatabase::next_block, &router.rules()),
              [&router, wanted](const net::Ipv4Prefix& block, const Emit& emit) {
                for (const Judged& rule : router.rules().candidates(block)) {
                  if (wanted(rule)) emit(item_of(rule, router));
                }
              });
}

Result<Items> list_moas(Router& router, const Request& request) {
  const Scope scope = TRY(Scope::of(request));
  const OriginValidator& validator = router.rules().validator();
  const auto show = [scope](const net::Authorisation& each, bool counts, const Emit& emit) {
    if (!scope.holds(each.binding)) return;
    Json item = item_of(each);
    item["ignored"] = !counts;
    emit(item);
  };
  const Items from_rpki =
      walk(scope.blocks, std::bind_front(&RpkiSet::next_block, &validator.rpki()),
           [&validator, show](const net::Ipv4Prefix& block, const Emit& emit) {
             validator.rpki().for_each_of(block, [&](const net::Authorisation& each) {
               show(each, validator.counts(each.binding), emit);
             });
           });
  return [&validator, show, from_rpki](const Emit& emit) {
    if (from_rpki(emit) != io::Progress::done) return io::Progress::more;
    for (const net::Binding& binding : validator.policy().assertions) {
      show({binding, OriginValidator::never}, true, emit);
    }
    return io::Progress::done;
  };
}

}  // namespace fourmap::control::api
