#include "control/api/router.hpp"

namespace fourmap::control::api {

std::vector<Traffic> Router::traffic() const {
  constexpr auto out = std::size_t(dataplane::Towards::core);
  constexpr auto in = std::size_t(dataplane::Towards::customer);
  std::vector<Traffic> all;
  for (const auto& [prefix, counts, exceptions] : dataplane().traffic()) {
    all.push_back({prefix ? prefix->to_string() : "other", counts.packets[out], counts.bytes[out],
                   counts.packets[in], counts.bytes[in]});
  }
  return all;
}

Result<> Router::check_loaded() const {
  if (state() != "starting" && state() != "waiting-for-data") return {};
  return fail("the PE has no RPKI data yet, so it cannot tell what is valid");
}

std::vector<bgp::PeerStatus> Router::peers() const {
  return bgp() != nullptr ? bgp()->peers() : std::vector<bgp::PeerStatus>();
}

dataplane::Counters Router::counters() const { return dataplane().counters(); }

}  // namespace fourmap::control::api
