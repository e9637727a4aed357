// With no virtual interface and no learnt routes, the janitor writes nothing to Linux.
#include "control/host/janitor.hpp"

#include <gtest/gtest.h>
#include <poll.h>

#include <thread>

namespace fourmap::control::host {
namespace {

TEST(Janitor, ActsOnlyBetweenBeingPutInChargeAndBeingDismissed) {
  using namespace std::chrono_literals;
  const auto janitor = Janitor::start({});
  ASSERT_TRUE(janitor);
  janitor->set_hang_time(1ms);
  std::this_thread::sleep_for(400ms);
  EXPECT_EQ(janitor->hangs(), 0);

  janitor->put_in_charge(0);
  for (int tries = 0; tries < 6000 && !janitor->hung(); ++tries) std::this_thread::sleep_for(10ms);
  EXPECT_TRUE(janitor->hung());

  janitor->dismiss();
  EXPECT_FALSE(janitor->hung());
  pollfd end{.fd = janitor->fd(), .events = POLLIN};
  EXPECT_EQ(poll(&end, 1, 60'000), 1);
}

}  // namespace
}  // namespace fourmap::control::host
