// The JSON forms of what the daemon knows. Their fields are part of the API.
#pragma once

#include "control/api/protocol.hpp"
#include "control/api/router.hpp"

namespace fourmap::dataplane {
struct Observation;
}

namespace fourmap::control::api {

enum class Zeros : std::uint8_t { omitted, listed };

Json item_of(const dataplane::Counters& counters, Zeros zeros);
Json item_of(const Judged& rule);
/// With the peer that it came from, and the authorisation that it rests on.
Json item_of(const Judged& rule, const Router& router);
Json item_of(const net::Authorisation& authorisation);
Json item_of(const bfd::Status& session);
Json item_of(const bgp::PeerStatus& peer);
Json item_of(const host::NeighbourStatus& neighbour);
Json item_of(const ReloadReport& report);
Json item_of(const ConfigStatus& status);
Json observation_item(const dataplane::Observation& observation,
                      const std::vector<std::string>& ports, bool with_bytes);
Json item_of(const Traffic& traffic);
Json circuit_item(const dataplane::Edge& edge, std::size_t index, std::string_view port);
/// The longest first.
Json rules_covering(const net::Ipv4Prefix& block, const Router& router);
Json rule_counts(const RuleDatabase& rules);
Json ports_of(const Router& router);
Json status_of(const Router& router);

template <class Range, class Array = Json>
Array items_of(const Range& range) {
  Array items = Array::array();
  for (const auto& each : range) items.push_back(item_of(each));
  return items;
}

}  // namespace fourmap::control::api
