"""AF_XDP on kinds of interfaces and kernels that need more than a veth does."""

import fcntl
import os
import struct

from kit.process import BUILD, wait_for
from kit.topology import SITES, Edge, TwoPes, excepted_rules
from kit.traffic import check_tcp, inside
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

N1, N2 = (site.host for site in SITES)
TUNSETIFF = 0x400454CA
MULTI_QUEUE_TAP = 0x0002 | 0x0100 | 0x1000  # IFF_TAP, IFF_MULTI_QUEUE and IFF_NO_PI.


def add_tap_queue(node, name):
    """Linux receives on a new queue of the interface what is written to the result."""
    with inside(node):
        queue = os.open("/dev/net/tun", os.O_RDWR)
    node.network.callback(os.close, queue)
    fcntl.ioctl(queue, TUNSETIFF, struct.pack("16sH22x", name.encode(), MULTI_QUEUE_TAP))
    return queue


def test_an_interface_that_does_not_count_its_queues_has_a_socket_on_each(network):
    # A bridge is as a bond in this: a frame keeps the number of its queue on the member.
    pe = Edge(network, "pe", 1, SITES[0])
    queues = [add_tap_queue(pe.node, "member") for _ in range(4)]
    pe.node.ip(
        "link add lag numrxqueues 16 numtxqueues 16 type bridge",
        "link set member master lag up",
        "link set lag up",
    )
    pe.ports = '[[port]]\nrole = "customer"\ninterface = "lag"\ntransit = "workers"\n'
    pe.start(excepted_rules(*SITES))
    link = Ether(src="02:00:00:00:00:01", dst=pe.node.mac("lag"))
    for queue in queues:
        os.write(queue, bytes(link / IP(src=N1, dst=N2) / UDP()))
    wait_for(lambda: pe.port("lag")["rx_packets"] == len(queues), "a frame from each queue")


def test_a_kernel_without_xdp_frags(network):
    lab = TwoPes(network)
    old_kernel = os.environ | {"LD_PRELOAD": str(BUILD / "tests/faults/no-xdp-frags.so")}
    lab.pe1.start(excepted_rules(*SITES), env=old_kernel)
    lab.pe2.start(excepted_rules(*SITES[::-1]))
    check_tcp(lab.n1, lab.n2, N2)
