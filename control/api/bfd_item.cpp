// The JSON form of a BFD session.
#include <nlohmann/json.hpp>

#include "control/api/items.hpp"

namespace fourmap::control::api {

Json item_of(const bfd::Status& session) {
  const auto milliseconds = [](bfd::Interval interval) {
    return std::chrono::ceil<std::chrono::milliseconds>(interval).count();
  };
  const bool up = session.state == bfd::State::up;
  const auto& local = session.local_address;
  return {{"address", session.neighbour.to_string()},
          {"local_address", local ? Json(local->to_string()) : Json()},
          {"multihop", session.multihop},
          {"peer", session.config.peer},
          {"next_hop", session.config.next_hop},
          {"state", name(session.state)},
          {"remote_state", name(session.remote_state)},
          {"since", session.since},
          {"interval_ms", milliseconds(session.transmit_interval)},
          {"detection_ms", up ? Json(milliseconds(session.detection_time)) : Json()},
          {"last_error", up || session.problem.empty() ? session.last_error : session.problem},
          {"failures", session.counters.failures},
          {"sent", session.counters.sent},
          {"received", session.counters.received},
          {"discarded", session.counters.discarded}};
}

}  // namespace fourmap::control::api
