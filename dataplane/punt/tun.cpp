#include "dataplane/punt/tun.hpp"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "dataplane/api/interface.hpp"

namespace fourmap::dataplane {
namespace {

bool configure(const std::string& name, const std::optional<net::MacAddress>& mac, unsigned mtu) {
  ifreq request{};
  if (mac && !set_interface_mac(name, *mac)) return false;
  request.ifr_mtu = static_cast<int>(mtu);
  if (!interface_request(name, SIOCSIFMTU, request)) return false;
  if (!interface_request(name, SIOCGIFFLAGS, request)) return false;
  request.ifr_flags |= IFF_UP;
  return interface_request(name, SIOCSIFFLAGS, request);
}

}  // namespace

Result<Tun> Tun::open(const std::string& name, const std::optional<net::MacAddress>& mac,
                      unsigned mtu) {
  Tun tun{.fd = io::Fd(::open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC)),
          .ethernet = mac.has_value()};
  if (!tun.fd) return fail("cannot open /dev/net/tun for {}: {}", name, io::error_text());
  tun.is_new = if_nametoindex(name.c_str()) == 0;
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  request.ifr_flags = static_cast<short>((mac ? IFF_TAP : IFF_TUN) | IFF_NO_PI);
  if (ioctl(tun.fd.get(), TUNSETIFF, &request) != 0) {
    const bool taken = errno == EBUSY || errno == EINVAL;
    return fail("cannot make the interface {}: {}", name,
                taken ? "the name is taken" : io::error_text());
  }
  // Before it is up, or Linux makes a link-local address of a MAC address that may yet change.
  if (mac) tun.set_carrier(false);
  tun.name = request.ifr_name;
  tun.index = if_nametoindex(tun.name.c_str());
  // Any user may attach to an interface that has no owner.
  const auto keep = [fd = tun.fd.get()] {
    return ioctl(fd, TUNSETOWNER, static_cast<unsigned long>(geteuid())) == 0 &&
           ioctl(fd, TUNSETPERSIST, 1UL) == 0;
  };
  if (!configure(tun.name, mac, mtu) || (mac && tun.is_new && !keep())) {
    return fail("cannot set up the interface {}: {}", tun.name, io::error_text());
  }
  return tun;
}

Tun Tun::inherit(io::Fd fd, const std::string& name, bool ethernet) {
  return {std::move(fd), name, if_nametoindex(name.c_str()), ethernet};
}

void Tun::end_on_close() const { ioctl(fd.get(), TUNSETPERSIST, 0UL); }

void Tun::set_carrier(bool up) const {
  int carrier = up ? 1 : 0;
  ioctl(fd.get(), TUNSETCARRIER, &carrier);
}

}  // namespace fourmap::dataplane
