#include "dataplane/punt/admission.hpp"

#include <algorithm>
#include <bit>
#include <limits>

namespace fourmap::dataplane {
namespace {

/// What the rate limit lets even the loudest send at once, as the time in which it allows that
/// much.
constexpr std::chrono::milliseconds host_burst{20};
constexpr std::chrono::milliseconds half_life{128};
constexpr unsigned most_doublings = std::numeric_limits<std::uint16_t>::digits;
constexpr unsigned slice = PuntAdmission::reserve / most_doublings;

}  // namespace

PuntAdmission::PuntAdmission(unsigned per_second)
    : interval_(Clock::duration(std::chrono::seconds(1)) / per_second),
      offered_(ethernet::vlan_mask + 1) {}

bool PuntAdmission::admit(std::uint16_t vlan, HostTraffic kind, std::size_t room,
                          Clock::time_point now) {
  Offered& offered = offered_[vlan][std::size_t(kind)];
  const auto period = static_cast<std::uint16_t>(now.time_since_epoch() / half_life);
  const unsigned halvings =
      std::min<unsigned>(std::uint16_t(period - offered.period), most_doublings);
  offered = {static_cast<std::uint16_t>(std::min((offered.packets >> halvings) + 1, UINT16_MAX)),
             period};

  const unsigned barred = slice * static_cast<unsigned>(std::bit_width(offered.packets));
  Clock::time_point& paid_at = paid_at_[kind == HostTraffic::ordinary ? 0 : 1];
  if (room <= barred || paid_at > now + host_burst + interval_ * int(reserve - barred))
    return false;
  paid_at = std::max(paid_at, now) + interval_;
  return true;
}

}  // namespace fourmap::dataplane
