#include "control/host/boot_checks.hpp"

#include <net/if.h>
#include <re2/re2.h>

#include <numeric>
#include <sstream>

#include "control/host/boot_hugepages.hpp"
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
    if (plan.hugepages) check_hugepages(plan);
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

  void check_hugepages(const dataplane::MemoryPlan& plan) {
    const char* const file = "/etc/dpdk/dpdk.conf";
    HugepageSettings settings{.command_line = text_in("/proc/cmdline"), .dpdk_conf = text_in(file)};
    std::vector<Path> sysctls = io::list_directory("/etc/sysctl.d");
    std::ranges::sort(sysctls);
    for (const Path& each : sysctls) settings.sysctls += text_in(each) + "\n";

    std::vector<std::size_t> pages = small_pages_by_node();
    const BootHugepages at_boot = hugepages_at_boot(settings, pages.size());
    needs_dpdk_service_ |= at_boot.by_dpdk_service;
    std::string lack;
    for (const auto& [node, needed] : plan.megabytes_of_node) {
      const std::size_t there =
          node < 0 ? std::reduce(at_boot.megabytes.begin(), at_boot.megabytes.end())
                   : at_boot.megabytes.at(node);
      std::size_t& advised = pages.at(std::max(node, 0));
      advised = std::max(advised, needed / 2);
      if (there >= needed) continue;
      lack = fmt::format("{} MB of hugepages are needed{}, and {} MB are reserved at boot", needed,
                         node < 0 ? "" : fmt::format(" on NUMA node {}", node), there);
    }
    if (lack.empty()) return;
    faults_.push_back(
        {lack, fmt::format(R"(echo 'NR_2M_PAGES="{}"' >> {})", fmt::join(pages, " "), file)});
  }

  /// As they are now. A node that is offline has none.
  static std::vector<std::size_t> small_pages_by_node() {
    std::vector<std::size_t> counts(1);
    for (const Path& entry : io::list_directory("/sys/devices/system/node")) {
      std::size_t node = 0;
      if (!RE2::FullMatch(entry.filename().native(), R"(node(\d+))", &node)) continue;
      counts.resize(std::max(counts.size(), node + 1));
      std::istringstream(text_in(entry / "hugepages/hugepages-2048kB/nr_hugepages")) >>
          counts[node];
    }
    return counts;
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
