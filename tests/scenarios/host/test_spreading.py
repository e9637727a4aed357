"""Software RSS, on ports that have one queue for two workers."""

import socket

import pytest
from kit.topology import SITES, TwoPes
from kit.traffic import check_udp, open_socket

HERE, THERE = SITES
SOURCES = [f"{HERE.network}.{last}" for last in range(100, 140)]
SIZES = (100, 3000, 100)  # The second leaves its sender in three fragments.


def send_from_all_sources(lab):
    """Returns the sizes and numbers of the datagrams from each source, as they arrived."""
    lab.n1.ip(*(f"address add {source}/32 dev eth0" for source in SOURCES))
    check_udp(lab.n1, lab.n2, THERE.host)
    arrived = {}
    with open_socket(lab.n2, kind=socket.SOCK_DGRAM) as receiver:
        receiver.bind((THERE.host, 0))
        for source in SOURCES:
            with open_socket(lab.n1, kind=socket.SOCK_DGRAM) as sender:
                sender.bind((source, 0))
                for number, size in enumerate(SIZES):
                    sender.sendto(bytes([number]) * size, receiver.getsockname())
            for _ in SIZES:
                payload, (address, _port) = receiver.recvfrom(65535)
                arrived.setdefault(address, []).append((payload[0], len(payload)))
    return arrived


@pytest.mark.parametrize("spread", [True, False])
def test_tunnel_packets_on_one_queue_reach_both_workers_in_order(network, spread):
    lab = TwoPes(network)
    if not spread:
        lab.pe2.ports = lab.pe2.ports.replace("interface =", "software-rss = false\ninterface =")
    lab.start("encapsulation", more="[dataplane]\nworkers = 2")
    assert send_from_all_sources(lab) == {source: list(enumerate(SIZES)) for source in SOURCES}

    status = lab.pe2.control.status()
    other, poller = status["workers"]
    assert poller["rx_queues"] == {"core": [0]}
    assert poller["received"] >= 20
    assert (other["received"] >= 20) == spread
    core = [each for each in status["software_rss"] if each["port"] == "core"]
    assert [(each["handed_over"] >= 20, each["lost"]) for each in core] == [(True, 0)] * spread
