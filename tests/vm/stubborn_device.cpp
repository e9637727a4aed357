// Loaded into the daemon with LD_PRELOAD, it has an emulated NIC behave as an untrusted virtual
// function does, which QEMU 7.2 cannot emulate. The NIC refuses all-multicast and promiscuous mode,
// and asks for a reset when its number is written to /run/fourmap/reset-device.
#include <dlfcn.h>
#include <rte_ethdev.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <thread>

extern "C" {

int rte_eth_allmulticast_enable(std::uint16_t /*port_id*/) { return -ENOTSUP; }

int rte_eth_promiscuous_enable(std::uint16_t /*port_id*/) { return -ENOTSUP; }

int rte_eth_dev_callback_register(std::uint16_t port_id, rte_eth_event_type event,
                                  rte_eth_dev_cb_fn cb_fn, void* cb_arg) {
  if (event == RTE_ETH_EVENT_INTR_RESET) {
    std::thread([=] {
      const char* const file = "/run/fourmap/reset-device";
      for (std::uint16_t id = 0;; std::this_thread::sleep_for(std::chrono::milliseconds(100))) {
        if (std::ifstream(file) >> id && unlink(file) == 0) cb_fn(id, event, cb_arg, nullptr);
      }
    }).detach();
  }
  const auto real = reinterpret_cast<decltype(&rte_eth_dev_callback_register)>(
      dlsym(RTLD_NEXT, "rte_eth_dev_callback_register"));
  return real(port_id, event, cb_fn, cb_arg);
}
}
