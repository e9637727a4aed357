#include "control/host/boot_checks.hpp"

#include <net/if.h>
#include <re2/re2.h>

#include <sstream>

#include "control/host/claim.hpp"
#include "io/command.hpp"
#include "io/file.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::Fault;

std::string text_in(const Path& file) { return io::read_text(file, 1 << 20).value_or(""); }

/// The first group of the last line that matches whole.
std::optional<std::string> last_match(const std::string& text, const std::string& pattern) {
  const RE2 expression(pattern);
  std::optional<std::string> last;
  std::istringstream lines(text);
  for (std::string line, group; std::getline(lines, line);) {
    if (RE2::FullMatch(line, expression, &group)) last = group;
  }
  return last;
}

bool any_file_has(std::initializer_list<Path> places, const std::string& pattern) {
  for (const Path& place : places) {
    std::vector<Path> files = io::list_directory(place);
    files.push_back(place);
    for (const Path& file : files) {
      if (last_match(text_in(file), pattern)) return true;
    }
  }
  return false;
}

class BootChecks {
 public:
  std::vector<Fault> run(const Config& config, const ServiceUnit& unit,
                         const dataplane::MemoryPlan& plan) {
    if (!unit.enabled) {
      faults_.push_back({"fourmapd does not start at boot", "systemctl enable fourmapd"});
    }
    if (plan.hugepages) check_hugepages(plan.megabytes);
    for (const auto& port : config.dataplane.ports) {
      for (const auto& device : pci_devices_of(port)) check_binding(device);
    }
    if (needs_dpdk_service_ && !io::output_of({"systemctl", "is-enabled", "dpdk"})) {
      faults_.push_back({"dpdk.service does not start at boot", "systemctl enable dpdk"});
    }
    for (std::size_t i = 0; i < config.ports.size(); ++i) {
      if (config.ports[i].routes.empty()) check_tap(config.dataplane.ports[i].tap);
    }
    return std::move(faults_);
  }

 private:
  void check_binding(const dataplane::PciDevice& device) {
    if (device.shares_kernel_driver()) return;
    if (bindings_.contains(device.address())) {
      needs_dpdk_service_ = true;
      return;
    }
    if (std::filesystem::exists("/etc/driverctl.d/pci-" + device.address())) return;
    if (any_file_has({"/proc/cmdline", "/etc/modprobe.d"}, "[^#]*(vfio.pci[. ]+ids)=.*")) return;
    faults_.push_back(
        {fmt::format("nothing binds {} at boot, or when it is plugged in", device.address()),
         fmt::format("echo 'pci {} vfio-pci' >> {}", device.address(), boot_bindings_file)});
  }

  void check_hugepages(std::size_t needed_megabytes) {
    if (any_file_has({"/proc/cmdline", "/etc/sysctl.conf", "/etc/sysctl.d"},
                     "[^#;]*(hugepages) *=.*")) {
      return;
    }
    const char* const file = "/etc/dpdk/dpdk.conf";
    std::size_t at_boot = 0;
    std::string as_now;
    for (const auto& [key, megabytes] : {std::pair{"NR_2M_PAGES", 2}, {"NR_1G_PAGES", 1024}}) {
      const auto pattern = fmt::format(R"(\s*{}=["']?([0-9 ]*).*)", key);
      std::istringstream counts(last_match(text_in(file), pattern).value_or(""));
      for (std::size_t pages = 0; counts >> pages;) at_boot += pages * megabytes;
      if (const auto pages = pages_by_node(megabytes)) {
        as_now += fmt::format(R"({}{}="{}")", as_now.empty() ? "" : " ", key, *pages);
      }
    }
    needs_dpdk_service_ |= at_boot != 0;
    // If there are none now either, that has a line of its own.
    if (at_boot >= needed_megabytes || as_now.empty()) return;
    faults_.push_back({fmt::format("{} MB of hugepages are needed, and {} MB are reserved at boot",
                                   needed_megabytes, at_boot),
                       fmt::format("echo '{}' >> {}", as_now, file)});
  }

  /// As dpdk.conf wants them. Nothing if there are none.
  static std::optional<std::string> pages_by_node(int megabytes) {
    std::vector<std::string> counts;
    for (;;) {
      const std::string count = text_in(
          fmt::format("/sys/devices/system/node/node{}/hugepages/hugepages-{}kB/nr_hugepages",
                      counts.size(), megabytes * 1024));
      if (count.empty()) break;
      counts.emplace_back(net::trim(count));
    }
    if (std::ranges::count(counts, "0") == std::ssize(counts)) return std::nullopt;
    return fmt::format("{}", fmt::join(counts, " "));
  }

  /// The managers can be asked only about an interface that exists.
  void check_tap(const std::string& name) {
    const unsigned index = if_nametoindex(name.c_str());
    const auto in_class = [&](const char* kind) {
      const auto listed = io::output_of({"ifquery", "--list", "--allow", kind});
      return listed && last_match(*listed, "(" + RE2::QuoteMeta(name) + ")");
    };
    if (index == 0 || in_class("hotplug") ||
        any_file_has({fmt::format("/run/systemd/netif/links/{}", index)}, "NETWORK_FILE=(.+)") ||
        any_file_has({fmt::format("/run/NetworkManager/devices/{}", index)}, "managed=(true)")) {
      return;
    }
    if (in_class("auto")) {
      faults_.push_back({fmt::format("ifupdown looks for {} before the daemon has made it", name),
                         fmt::format("change `auto {0}` to `allow-hotplug {0}`", name)});
    } else {
      faults_.push_back(
          {fmt::format("no network manager gives {} its addresses and routes at boot", name),
           "configure it in systemd-networkd, or in ifupdown with `allow-hotplug`"});
    }
  }

  std::map<std::string, std::string> bindings_ = boot_bindings(boot_bindings_file);
  bool needs_dpdk_service_ = false;
  std::vector<Fault> faults_;
};

}  // namespace

std::optional<ServiceUnit> ServiceUnit::find(const Path& config_file) {
  const auto shown = io::output_of({"systemctl", "show", "fourmapd.service"});
  const auto property = [&](const std::string& pattern) {
    return last_match(shown.value_or(""), pattern).value_or("");
  };
  std::error_code missing;
  if (!std::filesystem::equivalent(property(R"(ExecStart=.*--config[ =](\S+) .*)"), config_file,
                                   missing)) {
    return std::nullopt;
  }
  const std::string capabilities = property("AmbientCapabilities=(.*)");
  return ServiceUnit{
      .user = property("User=(.*)"),
      .enabled = property("UnitFileState=(.*)") != "disabled",
      .active = property("ActiveState=(.*)") == "active",
      .has_raw_access = capabilities.contains("sys_rawio") && capabilities.contains("sys_admin")};
}

std::vector<Fault> check_boot(const Config& config, const ServiceUnit& unit,
                              const dataplane::MemoryPlan& plan) {
  return BootChecks().run(config, unit, plan);
}

}  // namespace fourmap::control::host
