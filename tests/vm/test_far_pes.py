"""Linux's ip6_tunnel and Jool as the far PE. They run in a namespace of the guest's own Linux, as
the host's may have neither.

n1 ---- [guest's PE] ---- p ---- core [guest's namespace `far`] customer ---- n2
"""

import errno
import socket

import pytest
from kit.traffic import check_udp, open_socket
from qemu import Nic
from server import HERE, THERE

# The two hosts, embedded in their mapping prefixes (RFC 6052).
N1, N2 = "2001:db8:1c0:2:a::", "2001:db8:2c6:3364:a::"
IP_RECVERR = 11


def boot_with_far_linux(boot, prefer):
    core, customer, far_core, far_customer = (Nic(slot) for slot in (1, 2, 3, 4))
    server = boot([core, customer, far_core, far_customer], core, customer)
    server.connect(far_core, server.p, "pe2", "2001:db8:2::2/64")
    server.connect(far_customer, server.n2, "eth0", f"{THERE.host}/24")
    server.p.ip(f"route add {THERE.mapping_prefix} via 2001:db8:2::1")
    server.n2.ip("route add default via 198.51.100.2")
    server.move_to_namespace("far", {far_core: "core", far_customer: "customer"})
    server.guest.run(
        "ip netns exec far sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 "
        "net.ipv4.icmp_ratelimit=0 net.ipv6.icmp.ratelimit=0"
    )
    server.guest.ip(
        "far",
        *(f"link set dev {name} up" for name in ("lo", "core", "customer")),
        "address add 2001:db8:2::1/64 dev core nodad",
        "address add 198.51.100.2/24 dev customer",
        "route add default via 2001:db8:2::2",
    )
    server.install()
    server.prepare()
    server.start()
    server.set_forwarding(prefer)
    return server


def error_for(node, address, size, protocol=socket.IPPROTO_UDP, ttl=64):
    """The error number that an ICMP error gives the sender of one packet to a closed port."""
    kind = socket.SOCK_DGRAM if protocol == socket.IPPROTO_UDP else socket.SOCK_RAW
    with open_socket(node, kind=kind, protocol=protocol) as sender:
        sender.setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        sender.connect((address, 9))
        sender.send(bytes(size))
        sender.settimeout(3)
        with pytest.raises(OSError) as caught:
            sender.recv(1)
        return errno.errorcode.get(caught.value.errno)


def test_ip6_tunnel(boot):
    server = boot_with_far_linux(boot, "encapsulation")
    server.guest.ip(
        "far",
        f"address add {N2}/128 dev lo",
        f"link add name tunnel up type ip6tnl mode ipip6 local {N2} remote {N1} dev core",
        f"route add {HERE.block} dev tunnel",
    )
    server.check_forwarding()
    check_udp(server.n1, server.n2, THERE.host, 4000)
    assert error_for(server.n1, THERE.host, 100) == "ECONNREFUSED"
    assert error_for(server.n2, HERE.host, 100) == "ECONNREFUSED"


def test_jool(boot):
    server = boot_with_far_linux(boot, "translation")
    server.guest.run(
        "modprobe jool_siit\n"
        'jool() { ip netns exec far jool_siit "$@"; }\n'
        "jool instance add --netfilter\n"
        f"jool eamt add {N1}/128 {HERE.host}/32\n"
        f"jool eamt add {N2}/128 {THERE.host}/32\n"
    )
    server.check_forwarding()
    check_udp(server.n1, server.n2, THERE.host, 4000)
    for node in (server.n1, server.n2):
        node.sysctl("net.ipv4.icmp_ratelimit=0")
    for node, address in ((server.n1, THERE.host), (server.n2, HERE.host)):
        for size in (0, 1200, 4000):
            assert error_for(node, address, size) == "ECONNREFUSED"
        for ttl in (1, 2, 3):
            assert error_for(node, address, 100, ttl=ttl) == "EHOSTUNREACH"
        assert error_for(node, address, 100, protocol=253) == "ENOPROTOOPT"

    # Jool does not decapsulate. Each of the five tunnel packets earns an error, and only that about
    # the first fragment may be passed on.
    server.set_forwarding("encapsulation")
    assert error_for(server.n1, THERE.host, 4000) == "EHOSTUNREACH"
    server.wait(lambda: server.status()["packets"]["dropped"]["quote-of-fragment"] == 4, "errors")
    assert server.status()["packets"]["dropped"]["bad-quote"] == 0
