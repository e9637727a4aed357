"""AF_XDP on kinds of interfaces and kernels that need more than a veth does."""

import os

from kit.process import BUILD
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import check_tcp, check_udp, udp_passes

N2 = SITES[1].host


def test_an_interface_that_does_not_count_its_queues_has_a_socket_on_each(network):
    # As on a bond, a frame keeps the number of the queue on which the member received it.
    lab = TwoPes(network, queues=4)
    lab.pe1.node.ip(
        "link set customer down",
        "link set customer name member",
        "link add customer numrxqueues 16 numtxqueues 16 type bridge",
        "link set member master customer up",
        "link set customer up",
    )
    lab.start()
    check_udp(lab.n1, lab.n2, N2)
    assert all(udp_passes(lab.n1, lab.n2, N2, patience=10) for _flow in range(40))
    assert lab.pe1.port("customer")["rx_queues"] == 16


def test_a_kernel_without_xdp_frags(network):
    lab = TwoPes(network)
    old_kernel = os.environ | {"LD_PRELOAD": str(BUILD / "tests/faults/no-xdp-frags.so")}
    lab.pe1.start(excepted_rules(*SITES), env=old_kernel)
    lab.pe2.start(excepted_rules(*SITES[::-1]))
    check_tcp(lab.n1, lab.n2, N2)
