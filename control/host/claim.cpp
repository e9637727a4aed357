#include "control/host/claim.hpp"

#include <fcntl.h>
#include <net/if.h>
#include <sys/stat.h>

#include <fstream>
#include <sstream>

#include "io/command.hpp"
#include "io/file.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::PciDevice;
using Say = std::function<void(const std::string&)>;

Result<> write_attribute(const Path& attribute, std::string_view value) {
  const io::Fd file(open(attribute.c_str(), O_WRONLY | O_CLOEXEC));
  if (file && write(file.get(), value.data(), value.size()) >= 0) return {};
  return io::fail_errno("write", attribute);
}

/// A mistyped address may be that of the link by which the operator is logged in.
Result<> check_unused(const PciDevice& device) {
  std::vector<Path> parents = io::list_directory(device.directory());  // virtio has a level more.
  std::erase_if(parents,
                [](const Path& each) { return !each.filename().native().starts_with("virtio"); });
  parents.push_back(device.directory());
  for (const Path& parent : parents) {
    for (const Path& interface : io::list_directory(parent / "net")) {
      unsigned flags = 0;
      std::ifstream(interface / "flags") >> std::hex >> flags;
      if ((flags & IFF_UP) == 0) continue;
      return fail("Linux uses {} as {}; if it is meant for DPDK, set that down", device.address(),
                  io::shown(interface.filename()));
    }
  }
  return {};
}

Result<> bind_driver(const PciDevice& device, const std::string& driver) {
  TRY(check_unused(device));
  TRY(write_attribute(device.directory() / "driver_override", driver));
  if (!device.driver().empty()) {
    TRY(write_attribute(device.directory() / "driver/unbind", device.address()));
  }
  TRY(write_attribute("/sys/bus/pci/drivers_probe", device.address()));
  if (device.driver() == driver) return {};
  // Linux has its card back, rather than nobody having it.
  TRY(write_attribute(device.directory() / "driver_override", "\n"));
  TRY(write_attribute("/sys/bus/pci/drivers_probe", device.address()));
  return fail("{} does not take {}; `fourmapctl doctor` may say why", driver, device.address());
}

Result<> claim(const PciDevice& device, const std::string& driver, const std::string& user,
               const Say& say) {
  // Also for a device that is not there: DPDK looks for VFIO only as it starts.
  if (!driver.empty() && !std::filesystem::exists(Path("/sys/bus/pci/drivers") / driver)) {
    TRY(io::output_of({"modprobe", "--", driver}));
  }
  if (!std::filesystem::exists(device.directory())) return {};
  if (!driver.empty() && device.driver() != driver) {
    TRY(bind_driver(device, driver));
    say(fmt::format("{} is now bound to {}.", device.address(), driver));
  }
  const auto file = device.vfio_file();
  if (!file) return {};
  const io::Account account = TRY(io::find_account(user));
  if (struct stat now{}; stat(file->c_str(), &now) == 0 && now.st_uid == account.user) return {};
  if (chown(file->c_str(), account.user, -1) != 0) return io::fail_errno("hand over", *file);
  say(fmt::format("{} may now open {}.", user, device.address()));
  return {};
}

}  // namespace

std::map<std::string, std::string> boot_bindings(const Path& file) {
  std::map<std::string, std::string> drivers;
  // As dpdk.service reads it, which knows no other spellings.
  std::ifstream lines(file);
  for (std::string line; std::getline(lines, line);) {
    std::string bus, address, driver;
    std::istringstream(line) >> bus >> address >> driver;
    if (bus == "pci" && !driver.empty() && !line.ends_with('\r')) drivers[address] = driver;
  }
  return drivers;
}

std::vector<PciDevice> pci_devices_of(const dataplane::PortOptions& port) {
  std::vector<PciDevice> devices;
  for (const auto& device : devices_of(port)) {
    if (device.is_pci()) devices.emplace_back(device.name());
  }
  return devices;
}

Result<> claim_devices(const Config& config, const std::string& only, const Say& say) {
  auto drivers = boot_bindings(boot_bindings_file);
  const std::string wanted = only.empty() ? "" : TRY(dataplane::DeviceString::parse(only)).name();
  const std::string user = config.user.empty() ? service_user : config.user;
  std::vector<std::string> errors;
  bool found = wanted.empty();
  for (const auto& port : config.dataplane.ports) {
    for (const PciDevice& device : pci_devices_of(port)) {
      if (!wanted.empty() && device.address() != wanted) continue;
      found = true;
      const auto claimed = claim(device, drivers[device.address()], user, say);
      if (!claimed) errors.push_back(claimed.error());
    }
  }
  if (!found) say(fmt::format("No port has {}.", net::printable(wanted)));
  if (!errors.empty()) return fail("{}", fmt::join(errors, "; "));
  return {};
}

}  // namespace fourmap::control::host
