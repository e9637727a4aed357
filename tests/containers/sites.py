"""What stands around a PE in a container. It runs from the image too."""

from containers import start_pe
from kit.pe import ADDRESSES, READY, binding, table

FAR_MAC, OWN_MAC = "02:00:00:00:00:02", "02:00:00:00:00:01"
EVERYTHING = "".join(binding(k, "2001:db8:100::/40", "0.0.0.0/0") for k in ("local", "exception"))


def memif(number, role, socket):
    return f"net_memif{number},role={role},socket={socket},socket-abstract=no"


def start_site(network, site, device, folder, *options):
    """A host behind an IPv4 router, whose other port is `device`. The router sees `folder` as
    /sockets. Returns the host."""
    host, router = network.node("host"), network.node("site-router")
    network.link(host, "eth0", router, "eth0")
    host.ip(f"address add {site.host}/24 dev eth0", f"route add default via {site.network}.254")
    router.ip(f"address add {site.network}.254/24 dev eth0")
    inner = {"neighbour": host.mac("eth0"), "routes": f"{site.host}/32"}
    ports = table("[port]", role="customer", device="net_af_packet0,iface=eth0", **inner)
    ports += table("[port]", role="customer", device=device, mac=FAR_MAC, neighbour=OWN_MAC)
    volume = f"--volume={folder}:/sockets"
    config = ADDRESSES + EVERYTHING + ports
    start_pe(router, config, ["NET_ADMIN", "NET_RAW"], volume, *options).wait_for_log(READY)
    return host
