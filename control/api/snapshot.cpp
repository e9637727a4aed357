// All that origin validation rests on, for a forecast that is made elsewhere: the policy, then the
// authorisations, then the rules. Each item has one field, which says what it is.
#include <nlohmann/json.hpp>

#include "control/api/command.hpp"
#include "control/rules/origin_validator.hpp"
#include "io/time.hpp"

namespace fourmap::control::api {
namespace {

constexpr std::size_t settings_per_slice = 256;

Json fields_of(const net::Ipv4Prefix& block) { return {{"ipv4", block.to_string()}}; }
Json fields_of(const net::Ipv6Prefix& range) { return {{"mapping_prefix", range.to_string()}}; }

Json fields_of(const net::Binding& binding) {
  return {{"ipv4", binding.block.to_string()},
          {"mapping_prefix", binding.mapping_prefix.to_string()}};
}

Json fields_of(const Exception& exception) {
  Json fields = fields_of(exception.binding);
  fields["or_longer"] = exception.or_longer;
  return fields;
}

/// The half that a filter leaves out covers everything.
Json fields_of(const Filter& filter) {
  return {{"ipv4", filter.block.value_or(net::Ipv4Prefix()).to_string()},
          {"mapping_prefix", filter.mapping_prefix.value_or(net::Ipv6Prefix()).to_string()}};
}

template <class T>
Items settings(std::vector<T> all) {
  return [all = std::move(all), done = std::size_t{0}](const Emit& emit) mutable {
    for (const std::size_t end = std::min(done + settings_per_slice, all.size()); done < end;) {
      emit(fields_of(all[done++]));
    }
    return done == all.size() ? io::Progress::done : io::Progress::more;
  };
}

}  // namespace

Result<Items> snapshot(Router& router, const Request& request) {
  TRY(router.check_loaded());
  const auto range = TRY(request.parsed<net::Ipv4Prefix>("ipv4")).value_or(net::Ipv4Prefix());
  const Json scope{{"ipv4", range.to_string()}};
  const Policy& policy = router.rules().validator().policy();
  std::vector<std::pair<const char*, Items>> parts{
      {"pe", just({{"address", router.settings().ipv6.to_string()},
                   {"time", io::clock_time()},
                   {"ipv4", range.to_string()},
                   {"derive_rules", policy.derive_rules}})},
      {"domain_mapping_prefix", settings(policy.domain_mapping_prefixes)},
      {"domain_ipv4", settings(policy.domain_ipv4)},
      {"exception", settings(policy.exceptions)},
      {"fallback", settings(policy.fallbacks)},
      {"filter", settings(policy.filters)},
      {"assertion", settings(policy.assertions)},
      {"moa", TRY(list_moas(router, Request(scope)))},
      {"rule", TRY(list_rules(router, Request(scope)))}};
  return [parts = std::move(parts),
          at = std::size_t{0}](const Emit& emit) mutable -> Result<io::Progress> {
    const char* const kind = parts[at].first;
    const Emit wrap = [&](const Json& fields) {
      if (fields.contains("blackhole")) return;  // It carries nothing, so no MOA can cut it off.
      Json item;
      item[kind] = fields;
      emit(item);
    };
    if (TRY(parts[at].second(wrap)) == io::Progress::done) ++at;
    return at == parts.size() ? io::Progress::done : io::Progress::more;
  };
}

}  // namespace fourmap::control::api
