"""A take-over on the kinds of port that have a peer process."""

import pytest
from host.test_nfv import N2, Chain
from kit.pe import table
from kit.process import FOURMAPD
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import Connection, check_udp
from stage import TAKEN_OVER


def take_over_twice(pe, near, far):
    check_udp(near, far, N2)
    with Connection(near, far, N2) as connection:
        for _ in range(2):
            successor = pe.node.start(FOURMAPD, "--config", pe.control.path, "--take-over")
            successor.wait_for_log(TAKEN_OVER)
            connection.check()


def test_virtio_user_with_testpmd_as_the_peer(network):
    chain = Chain(network, "virtio-user")
    chain.start_peer()
    chain.wait_for_carrier(True)
    linux = chain.pe.node.start("ip", "monitor", "link", "dev", "customer")
    take_over_twice(chain.pe, chain.lab.n1, chain.lab.n2)
    assert "NO-CARRIER" not in linux.log()


@pytest.mark.parametrize("roles", [("client", "server"), ("server", "client")], ids="-".join)
def test_memif_with_another_pe_as_the_peer(network, roles):
    """testpmd would not do: its driver unmaps the rings while it polls them."""
    pes, hosts = [], []
    for number, role in enumerate(roles, 1):
        site, host = SITES[number - 1], network.node(f"n{number}")
        pe = Edge(network, f"pe{number}", number, site)
        pe.join_customer(host)
        host.ip(f"address add {site.host}/24 dev eth0", f"route add default via {pe.ipv4}")
        device = f"net_memif0,socket={network.directory}/s,socket-abstract=no,role={role}"
        pe.ports += table("[port]", role="core", device=device, neighbour="02:00:00:00:00:01")
        pe.start(excepted_rules(site, SITES[2 - number]))
        pes.append(pe)
        hosts.append(host)
    take_over_twice(pes[0], *hosts)
